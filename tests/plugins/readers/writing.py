"""Files in each format, written by other libraries or from the format's specification."""

import csv
import io
import json
import zipfile
from itertools import product
from xml.sax.saxutils import escape

import openpyxl
import xlwt


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(rows, change=None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if change:
        change(book)
    book.save(buffer)
    return buffer.getvalue()


def ods(rows, more=""):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, row or ['']))}</table:table-row>" for row in rows)
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{body}{more}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    manifest = '<manifest:manifest xmlns:manifest="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0"/>'
    members = {"content.xml": content, "META-INF/manifest.xml": manifest}
    return zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet", **members)


def xls(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for at, row in enumerate(rows):
        for column, value in enumerate(row):
            sheet.write(at, column, value)
    book.save(buffer)
    return buffer.getvalue()


def pc_axis(dimensions, values, more="", data=None):
    """`dimensions` maps each name to its codes and labels. The last one heads the columns."""

    def quoted(texts):
        return ",\n".join(f'"{text}"' for text in texts)

    *stub, heading = dimensions
    lines = ['CHARSET="ANSI";', more, 'TITLE="Homes; by "\n"tenure";', f"STUB={quoted(stub)};"]
    lines += [f'HEADING="{heading}";', 'HEADING[sv]="rubrik";']
    for name, labels in dimensions.items():
        lines += [f'VALUES("{name}")={quoted(labels.values())};', f'CODES("{name}")={quoted(labels)};']
    cells = " ".join(f'"{value}"' if isinstance(value, str) else str(value) for value in values)
    return "\n".join([*lines, f"DATA=\n{data or cells};"])


def json_stat(dimensions, values, version=2, **more):
    described = {
        name: {
            "category": {"index": {code: at for at, code in reversed([*enumerate(labels)])}, "label": labels}
        }
        for name, labels in dimensions.items()
    }
    layout = {"id": list(dimensions), "size": [len(labels) for labels in dimensions.values()]}
    if version == 1:
        return json.dumps({"homes": {"dimension": described | layout, "value": values, **more}})
    return json.dumps(
        {"version": "2.0", "class": "dataset", **layout, "dimension": described, "value": values, **more}
    )


def sdmx_csv(dimensions, values, version=2):
    """Write each cell as "code: label", as the option labels=both does."""
    start = (
        {"DATAFLOW": "X:Y(1.0)"} if version == 1 else {"STRUCTURE": "dataflow", "STRUCTURE_ID": "X:Y(1.0)"}
    )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*start, *(f"{name}: The {name}" for name in dimensions), "OBS_VALUE"])
    keys = product(
        *([f"{code}: {label}" for code, label in labels.items()] for labels in dimensions.values())
    )
    writer.writerows([*start.values(), *key, value] for key, value in zip(keys, values, strict=True))
    return text.getvalue()
