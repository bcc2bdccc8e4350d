"""Tidy tables for programs: CSV with CSVW metadata, and Parquet."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from arealis import Release, ReleasedTable, Writer, write_csv
from arealis_publish.marks import COLUMNS, PERIOD_MEANINGS, TOTAL


def _files(release: Release) -> Iterator[tuple[str, ReleasedTable, pd.DataFrame]]:
    for table in release.tables:
        for suffix, frame in (("", table.cells), (".revisions", table.revisions)):
            if frame is None:
                continue
            if release.period and "period" not in frame:
                frame = frame.assign(period=release.period)
            yield table.step + suffix, table, frame


class CsvWriter(Writer):
    """A tidy CSV file for each step, described by CSV on the Web metadata."""

    name = "csv"

    def write(self, release: Release, folder: Path) -> None:
        for stem, table, frame in _files(release):
            write_csv(frame, folder / f"{stem}.csv")
            text = json.dumps(_metadata(release, table, frame, f"{stem}.csv"), indent=2, ensure_ascii=False)
            (folder / f"{stem}.csv-metadata.json").write_bytes(text.encode())


class ParquetWriter(Writer):
    """A Parquet file for each step, with the labels exactly as they are."""

    name = "parquet"

    def write(self, release: Release, folder: Path) -> None:
        for stem, _, frame in _files(release):
            with (folder / f"{stem}.parquet").open("wb") as file:
                frame.to_parquet(file, index=False)


def _metadata(release: Release, table: ReleasedTable, frame: pd.DataFrame, file: str) -> dict[str, Any]:
    keys, settings = ["level", *table.keys], release.settings
    meanings = COLUMNS | ({} if "period" in keys else {"period": "The period that the figures describe."})
    for mark, meaning in PERIOD_MEANINGS.items():
        meanings["mark"] += f" {mark}: {meaning}" if "period" in keys and frame["mark"].eq(mark).any() else ""
    columns = [
        {
            "name": quote(name, safe="").replace("-", "%2D"),
            "titles": name,
            "datatype": "double" if pd.api.types.is_float_dtype(frame[name]) else "string",
            "required": name in keys,
            "dc:description": meanings.get(name, f'The {name}, or "{TOTAL}" for a sum over all.'),
        }
        for name in frame.columns
    ]
    terms = {
        "dc:publisher": settings["publisher"],
        "dc:temporal": release.period,
        "dc:license": settings.get("licence"),
    }
    return {
        "@context": ["http://www.w3.org/ns/csvw", {"@language": "en"}],
        "url": quote(file),
        "dc:title": f"{table.title}: revisions" if "revised" in frame else table.title,
        "dc:description": " ".join(table.notes),
        "dc:identifier": f"{release.name}, release {release.number}",
        "dc:issued": {"@value": release.time.date().isoformat(), "@type": "xsd:date"},
        **{term: text for term, text in terms.items() if text},
        "tableSchema": {"columns": columns, "primaryKey": [c["name"] for c in columns if c["required"]]},
    }
