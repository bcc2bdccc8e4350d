"""Fuzz the parsers that Arealis has of its own: any bytes must give a table or an `InputError`.

pip install atheris
python benchmarks/fuzz_readers.py PARSER -max_total_time=30

PARSER is text, pc-axis, json-stat, sdmx-csv, xlsx or ods. For a workbook, the XML of its sheet is varied.
"""

import io
import json
import os
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy  # noqa: F401  imported first, so that only our own code is instrumented
import pandas  # noqa: F401

from arealis import InputError, Source

with atheris.instrument_imports(include=["arealis_readers"]):
    from arealis_readers.readers import read_content
    from arealis_readers.workbook_parts import prepared

CATEGORIES = {"a": {"category": {"index": {"x": 0, "y": 1}, "label": {"x": "X"}}}}
CUBE = {"id": ["a"], "size": [2], "role": {"geo": ["a"]}, "dimension": CATEGORIES, "label": "T"}
PX = 'CODEPAGE="utf-8";STUB="a";HEADING="b";VALUES("a")="x","é";CODES("a")="1","2";VALUES("b")="z";'
SEEDS = {
    "text": [
        'Title\n\nregion,area,n,m\n1,2,3,4\nN,"a, b",1.5,:\n,c,2,3\nS,d,4,5\n,e,6,7\nSource: x\n',
        "a;b;c\nd\né;1,5;2\nf;3;4",
    ],
    "pc-axis": [f'{PX}DATA=1 "..";', f'{PX}KEYS("a")=CODES;DATA="2",5;'],
    "json-stat": [
        json.dumps(CUBE | {"value": [1, None], "status": ["p", ":"]}),
        json.dumps({"d": {"dimension": CATEGORIES | {"id": ["a"], "size": [2]}, "value": {"1": 2}}}),
    ],
    "sdmx-csv": [
        "STRUCTURE,STRUCTURE_ID,ACTION,A: An,OBS_VALUE,UNIT_MULT\nd,X:Y,I,a: b,1,3\nd,X:Y,D,c: d,,\n"
    ],
    "xlsx": [
        '<row><c r="A1" t="e"><v>#REF!</v></c><c r="B2"><v>1</v></c><c r="AZ1048576"><v>1</v></c></row>'
    ],
    "ods": [
        '<table:table table:name="a"><table:table-row table:number-rows-repeated="2"><table:table-cell '
        'office:value-type="string" table:number-rows-spanned="2" table:number-columns-repeated="3" '
        'calcext:value-type="error">x</table:table-cell></table:table-row></table:table>'
    ],
}
NAMES = {"pc-axis": "t.px", "json-stat": "t.json", "xlsx": "xl/worksheets/s.xml", "ods": "content.xml"}


def parse(parser: str, data: bytes) -> None:
    """Read the bytes, and let any other exception than ours escape."""
    name = NAMES.get(parser, "t.csv")
    with suppress(InputError):
        if name.endswith(".xml"):
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w") as archive:
                archive.writestr(name, data)
            prepared(packed.getvalue())
        else:
            json.dumps(read_content(data, name, Source(path=name)).how, ensure_ascii=False).encode()


if __name__ == "__main__":
    chosen, *flags = sys.argv[1:]
    os.environ["AREALIS_MAX_CELLS"] = "1000000"
    with tempfile.TemporaryDirectory() as corpus:
        for at, seed in enumerate(SEEDS[chosen]):
            Path(corpus, str(at)).write_bytes(seed.encode())
        atheris.Setup([sys.argv[0], corpus, "-timeout=10", *flags], lambda data: parse(chosen, data))
        atheris.Fuzz()
