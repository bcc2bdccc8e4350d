"""The formats. Text, workbooks and archives are told apart by content, since downloads are often misnamed."""

from dataclasses import replace
from pathlib import Path

from arealis import Reader, Reading, Source
from arealis_readers import archives, large_text
from arealis_readers.delimited import read_delimited
from arealis_readers.typed import read_parquet, read_statistical
from arealis_readers.workbooks import is_workbook, read_workbook


class TextReader(Reader):
    """CSV, TSV and the like in any usual encoding, also gzipped or zipped."""

    name = "csv"
    suffixes = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat", ".gz", ".zip")

    def read(self, path: Path, source: Source) -> Reading:
        if path.stat().st_size >= large_text.LARGE and (reading := large_text.read_large_text(path, source)):
            return reading
        return _read_content(path.read_bytes(), source)


class WorkbookReader(Reader):
    """Excel and OpenDocument workbooks."""

    name = "workbook"
    suffixes = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

    def read(self, path: Path, source: Source) -> Reading:
        return _read_content(path.read_bytes(), source)


class ParquetReader(Reader):
    """Parquet files."""

    name = "parquet"
    suffixes = (".parquet", ".pq")

    def read(self, path: Path, source: Source) -> Reading:
        return read_parquet(path)


class StatisticalReader(Reader):
    """SAS, SPSS and Stata files. Needs the extra `stats-files`."""

    name = "stats-files"
    suffixes = (".sas7bdat", ".xpt", ".sav", ".zsav", ".por", ".dta")

    def read(self, path: Path, source: Source) -> Reading:
        return read_statistical(path, source.encoding)


def _read_content(data: bytes, source: Source) -> Reading:
    packing: dict[str, str] = {}
    if data.startswith(archives.GZIP):
        data, packing = archives.gunzipped(data), {"packing": "gzip"}
    elif data.startswith(archives.ZIP) and not is_workbook(data):
        member, data = archives.unzipped(data, source.sheet)
        packing = {"packing": "zip", "member": member}
        if source.sheet and archives.is_named(member, source.sheet):
            source = source.model_copy(update={"sheet": None})
    reading = read_workbook(data, source) if is_workbook(data) else read_delimited(data, source)
    return replace(reading, how={**packing, **reading.how})
