"""Schemas and a short way to read a file, for the tests of inputs and readers."""

from arealis import Column, Source, TableSchema, Workspace, parse_options, read_input

AREA, CATEGORY = Column.label("area"), Column.label("category")
COUNTS = TableSchema(description="", columns=(AREA, CATEGORY, Column.count()), keys=("area", "category"))
TOTALS = TableSchema(description="", columns=(AREA, Column.count()), keys=("area",))
RATES = TableSchema(description="", columns=(AREA, Column.number("rate", allow_empty=True)), keys=("area",))
RECORDS = TableSchema(description="", columns=(AREA,), further_columns=True)
SURVEY = TableSchema(
    description="",
    columns=(AREA, CATEGORY, Column.count(required=False), Column.number("weight", required=False)),
    keys=("area", "category"),
    records_if="weight",
)


def read(path, schema=COUNTS, /, **settings):
    source = parse_options(Source, {"path": path.name, **settings})
    return read_input(source, schema, folder=path.parent, workspace=Workspace())


def written(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rows(given):
    return list(given.table.itertuples(index=False, name=None))


def said(given):
    return " ".join(given.warnings)
