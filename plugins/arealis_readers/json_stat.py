"""JSON-stat, versions 1 and 2."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from arealis import InputError, Reading, Source, as_labels
from arealis_readers import archives
from arealis_readers.cubes import Dimension, checked_size, long_table
from arealis_readers.encodings import as_utf8

_OPENING = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*"')


def is_json_stat(data: bytes) -> bool:
    """Say whether a file looks like JSON-stat."""
    return bool(_OPENING.match(data)) and b'"dimension"' in data and b'"value"' in data


def read_json_stat(data: bytes, source: Source) -> Reading:
    """Read a data set; `sheet` chooses among several. A missing value's status stands in its place."""
    data, _, warnings = as_utf8(data, source.encoding)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON: {error}.", "Download it again.") from None
    try:
        datasets = _datasets(document)
        if not datasets:
            raise InputError(
                "It is JSON, but holds no JSON-stat data set.", "Download it as JSON-stat or CSV."
            )
        name = archives.choose(list(datasets), source.sheet, "data sets")
        table, how = _table(datasets[name])
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"It is not valid JSON-stat: {cause}.", "Download it again.") from None
    return Reading(table, how | ({"sheet": name} if len(datasets) > 1 else {}), tuple(warnings))


def _datasets(document: Any) -> dict[str, Any]:
    """Find a data set of version 2, those in a collection, or those in a bundle of version 1."""
    if _is_dataset(document):
        return {"dataset": document}
    if not isinstance(document, dict):
        return {}
    if document.get("class") == "collection":
        items = enumerate(document["link"]["item"], 1)
        document = {f"{number} {item.get('label', '')}".strip(): item for number, item in items}
    return {name: part for name, part in document.items() if _is_dataset(part)}


def _is_dataset(part: object) -> bool:
    return isinstance(part, dict) and "dimension" in part and "value" in part


def _table(dataset: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    described = dataset["dimension"]
    layout = dataset if "id" in dataset and "size" in dataset else described  # version 1 has them there
    dimensions = [_dimension(name, described[name]["category"]) for name in layout["id"]]
    if [len(dimension.codes) for dimension in dimensions] != [int(size) for size in layout["size"]]:
        raise ValueError('"size" does not agree with the categories')
    size = checked_size(dimensions)
    values = _cells(dataset["value"], size)
    cells = {"value": values.astype("float64") if _are_numbers(values) else as_labels(values)}
    if status := dataset.get("status"):
        status = [status] if isinstance(status, str) else status
        for_all = isinstance(status, list) and len(status) == 1
        cells["status"] = as_labels(_cells(status * size if for_all else status, size))
        if (values.isna() & cells["status"].notna()).any():
            # In brackets, a status such as "m" is known for a mark.
            marks = as_labels(cells["status"]).str.replace(r"^([A-Za-z ]+)$", r"[\1]", regex=True)
            cells["value"] = as_labels(values).fillna(marks)
    how = {"format": "JSON-stat", "decimal": ".", "dimensions": [dimension.name for dimension in dimensions]}
    if isinstance(title := dataset.get("label"), str):
        how["title"] = title[:200].encode(errors="replace").decode()
    if (places := (layout.get("role") or {}).get("geo")) and isinstance(places, list):
        how["places"] = [name for name in places if name in layout["id"]]
    return long_table(dimensions, cells), how


def _dimension(name: str, category: dict[str, Any]) -> Dimension:
    labels = category.get("label") or {}
    index = category.get("index", list(labels))
    if isinstance(index, dict):
        index = {code: int(place) for code, place in index.items()}
        if sorted(index.values()) != list(range(len(index))):
            raise ValueError(f'the positions of the categories of "{name}" do not run from 0')
        index = sorted(index, key=index.__getitem__)
    codes = [str(code) for code in index]
    return Dimension(name.encode().decode(), codes, [str(labels.get(code, code)) for code in codes])


def _cells(given: list[Any] | dict[str, Any], size: int) -> pd.Series:
    """Return an entry for each cell, from a full list or from those that are given by position."""
    if isinstance(given, list):
        if len(given) != size:
            raise ValueError(f"its dimensions call for {size:,} values, but it has {len(given):,}")
        return pd.Series(given, dtype=object)
    cells = np.full(size, None, dtype=object)
    for key, cell in given.items():
        if not 0 <= int(key) < size:
            raise ValueError(f"it has a value at position {key}, outside its {size:,} cells")
        cells[int(key)] = cell
    return pd.Series(cells, dtype=object)


def _are_numbers(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float", "empty")
