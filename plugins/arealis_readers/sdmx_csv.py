"""SDMX-CSV, versions 1 and 2: a text table whose cells may hold both a code and its label."""

import re

import pandas as pd

from arealis import Reading, Source, counted, listing
from arealis_readers.delimited import read_delimited

_OPENING = re.compile(
    rb'(?:\xef\xbb\xbf)?"?(?:DATAFLOW"?([,;\t|])|STRUCTURE(?:\[.\])?"?([,;\t|])"?STRUCTURE_ID)'
)
_CODED = re.compile(r"([\w@$.-]+): ?(\D.*|\d.*[^\d:].*|\d{4})", re.DOTALL)
_ABOUT_THE_FILE = re.compile(r"DATAFLOW|STRUCTURE.*|ACTION|LAST UPDATE")


def is_sdmx_csv(data: bytes) -> bool:
    """Say whether a file opens with the columns that SDMX-CSV prescribes."""
    return bool(_OPENING.match(data))


def read_sdmx_csv(data: bytes, source: Source) -> Reading:
    """Read the table as it stands, and add `ID` and `ID_label` for each column of "code: label"."""
    opening = _OPENING.match(data)
    separator = source.separator or (opening and (opening[1] or opening[2]).decode())
    settings = {"separator": separator, "header": [1] if source.header is None else source.header}
    reading = read_delimited(data, source.model_copy(update=settings))
    table, warnings = reading.table, list(reading.warnings)
    others = dict(reading.how.get("other_names", {}))
    for name in [name for name in table.columns if not _ABOUT_THE_FILE.fullmatch(name)]:
        titled = _CODED.fullmatch(name)
        identifier = titled[1] if titled else name
        if parts := _codes_and_labels(table[name]):
            names = (f"{identifier}_code" if identifier in table else identifier, f"{identifier}_label")
            table = table.assign(**{n: part for n, part in zip(names, parts, strict=True) if n not in table})
        elif identifier not in table:
            others[identifier] = name
    if "ACTION" in table and (deleted := table["ACTION"] == "D").any():
        rows = table.index[deleted]
        warnings.append(f"It deletes {counted(len(rows), 'row')}, left out here: {listing(rows, len(rows))}.")
        table = table[~deleted]
    if (scale := others.get("UNIT_MULT", "UNIT_MULT")) in table and (
        powers := sorted(set(table[scale].dropna().str.partition(":").get(0, ())) - {"0"})
    ):
        warnings.append(
            f"UNIT_MULT puts the values in units of 10 to the power {listing(powers)}. They stay so."
        )
    how = {"format": "SDMX-CSV", **reading.how, **({"other_names": others} if others else {})}
    if separator == "," and source.decimal is None:
        how["decimal"] = "."
    return Reading(table, how, tuple(warnings))


def _codes_and_labels(values: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    distinct = values.dropna().unique()
    if not len(distinct) or not all(map(_CODED.fullmatch, distinct)):
        return None
    parts = values.str.partition(":")
    return parts[0].astype("str"), parts[2].str.strip().astype("str")
