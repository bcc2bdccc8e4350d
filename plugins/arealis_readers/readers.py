"""The formats. Most are told apart by content, since downloads are often misnamed."""

from dataclasses import replace
from pathlib import Path

from arealis import Reader, Reading, Source
from arealis_readers import archives, large_text
from arealis_readers.delimited import read_delimited
from arealis_readers.json_stat import is_json_stat, read_json_stat
from arealis_readers.parquet import read_parquet
from arealis_readers.pc_axis import is_pc_axis, read_pc_axis
from arealis_readers.sdmx_csv import is_sdmx_csv, read_sdmx_csv
from arealis_readers.statistical import read_statistical
from arealis_readers.workbooks import is_workbook, read_workbook

_OF_A_GRID = ("separator", "header", "last_row")


class TextReader(Reader):
    """CSV, TSV and the like in any usual encoding, also gzipped or zipped, and SDMX-CSV."""

    name = "csv"
    suffixes = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat", ".gz", ".zip")

    def read(self, path: Path, source: Source) -> Reading:
        if path.stat().st_size >= large_text.LARGE and (reading := large_text.read_large_text(path, source)):
            return reading
        return read_content(path.read_bytes(), path.name, source)


class WorkbookReader(Reader):
    """Excel and OpenDocument workbooks."""

    name = "workbook"
    suffixes = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

    def read(self, path: Path, source: Source) -> Reading:
        return read_content(path.read_bytes(), path.name, source)


class CubeReader(Reader):
    """PC-Axis and JSON-stat files, as long tables."""

    name = "cube"
    suffixes = (".px", ".json", ".jsonstat", ".json-stat")

    def read(self, path: Path, source: Source) -> Reading:
        return read_content(path.read_bytes(), path.name, source)


class ParquetReader(Reader):
    """Parquet files."""

    name = "parquet"
    suffixes = (".parquet", ".pq")

    def read(self, path: Path, source: Source) -> Reading:
        return _ignoring(read_parquet(path), source, "sheet", "encoding", *_OF_A_GRID)


class StatisticalReader(Reader):
    """SAS, SPSS and Stata files. Needs the extra `stats-files`."""

    name = "stats-files"
    suffixes = (".sas7bdat", ".xpt", ".sav", ".zsav", ".por", ".dta")

    def read(self, path: Path, source: Source) -> Reading:
        return _ignoring(read_statistical(path, source), source, "sheet", *_OF_A_GRID)


def read_content(data: bytes, name: str, source: Source) -> Reading:
    """Unpack a file's bytes if need be, and read them in the format that they or the file's name show."""
    packing: dict[str, str] = {}
    if data.startswith(archives.GZIP):
        data, name, packing = archives.gunzipped(data), name.removesuffix(".gz"), {"packing": "gzip"}
    elif data.startswith(archives.ZIP) and not is_workbook(data):
        name, data = archives.unzipped(data, source.sheet)
        packing = {"packing": "zip", "member": name}
        if source.sheet and archives.is_named(name, source.sheet):
            source = source.model_copy(update={"sheet": None})
    if is_workbook(data):
        reading = _ignoring(read_workbook(data, source), source, "encoding", "separator")
    elif is_sdmx_csv(data):
        reading = read_sdmx_csv(data, source)
    elif is_json_stat(data) or name.lower().endswith(CubeReader.suffixes[1:]):
        reading = _ignoring(read_json_stat(data, source), source, *_OF_A_GRID)
    elif is_pc_axis(data) or name.lower().endswith(".px"):
        reading = _ignoring(read_pc_axis(data, source), source, "sheet", *_OF_A_GRID)
    else:
        reading = read_delimited(data, source)
    return replace(reading, how={**packing, **reading.how})


def _ignoring(reading: Reading, source: Source, *settings: str) -> Reading:
    idle = [
        f"`{name}` has no effect on a file of this kind."
        for name in settings
        if getattr(source, name) is not None
    ]
    return replace(reading, warnings=(*reading.warnings, *idle))
