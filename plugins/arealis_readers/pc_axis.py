"""PC-Axis files, after Statistics Sweden's PX file format (2013)."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from arealis import InputError, Reading, Source
from arealis_readers.cubes import Dimension, checked_size, long_table
from arealis_readers.encodings import as_declared_utf8

Keywords = dict[tuple[str, ...], list[str]]
"""Each keyword of the main language, with its variable if it has one, and its values."""

_OPENING = re.compile(rb"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|CREATION-DATE|MATRIX|DECIMALS) ?=")
_CODE_PAGE = re.compile(rb'CODEPAGE\s*=\s*"([\w -]{1,30})"')
_STATEMENT = re.compile(r'(?:"[^"]*+"|[^";]++)*+;')
_KEYWORD = re.compile(r'\s*+([\w-]++)\s*+(\[[^\]]*+\])?\s*+(\((?:"[^"]*+"|[^")]++)*+\))?\s*+=')
_ITEM = re.compile(r'(?:"[^"]*+"\s*+)++|[^",;\s]++')
_QUOTED = re.compile(r'"([^"]*)"')
_CELL = re.compile(r'"[^"]*"|[^\s,;"]+')
_AGAIN = "It may be damaged or cut short. Download it again."


def is_pc_axis(data: bytes) -> bool:
    """Say whether a file opens as a PC-Axis file does."""
    return bool(_OPENING.match(data[:200].removeprefix(b"\xef\xbb\xbf")))


def read_pc_axis(data: bytes, source: Source) -> Reading:
    """Read the cube in the file's main language. Marks such as `..` stay in the column `value`."""
    declared = _CODE_PAGE.search(data)
    data, encoding, warnings = as_declared_utf8(data, source.encoding, declared and declared[1].decode())
    keywords, body = _parts(data.decode())
    stub, heading = (
        [_dimension(name, keywords) for name in keywords.get((part,), [])] for part in ("STUB", "HEADING")
    )
    size = checked_size([*stub, *heading])
    cells = [cell.strip('"') for cell in _CELL.findall(body)]
    if any(key[0] == "KEYS" for key in keywords):
        cells = _filled_out(cells, stub, size, keywords)
    if len(cells) != size:
        raise InputError(f"Its variables call for {size:,} values, but it has {len(cells):,}.", _AGAIN)
    how: dict[str, Any] = {"format": "PC-Axis", "encoding": encoding, "decimal": "."}
    how |= {
        word.lower(): " ".join(keywords[word,])[:200] for word in ("TITLE", "UNITS") if (word,) in keywords
    }
    how["dimensions"] = [dimension.name for dimension in (*stub, *heading)]
    table = long_table([*stub, *heading], {"value": pd.Series(cells, dtype="str").replace("", np.nan)})
    return Reading(table, how, tuple(warnings))


def _parts(text: str) -> tuple[Keywords, str]:
    """Return the keywords, and the text after `DATA=`."""
    keywords: Keywords = {}
    at = 0
    while opening := _KEYWORD.match(text, at):
        word, language, variables = opening.groups()
        if word.upper() == "DATA":
            return keywords, text[opening.end() :]
        if not (statement := _STATEMENT.match(text, opening.end())):
            break
        if language is None:
            key = (word.upper(), *(name.strip() for name in _QUOTED.findall(variables or "")))
            # A long text is cut into quoted pieces with no comma between them.
            items = _ITEM.findall(statement[0])
            keywords[key] = [("".join(_QUOTED.findall(i)) if '"' in i else i).strip() for i in items]
        at = statement.end()
    line = text.count("\n", 0, len(text) - len(text[at:].lstrip())) + 1
    raise InputError(f"Line {line} has no PC-Axis keyword with its value, and DATA has not begun.", _AGAIN)


def _dimension(name: str, keywords: Keywords) -> Dimension:
    labels, codes = keywords.get(("VALUES", name)), keywords.get(("CODES", name))
    if not labels:
        raise InputError(f'It lists no VALUES for the variable "{name}".', _AGAIN)
    if codes and len(codes) != len(labels):
        raise InputError(f'The variable "{name}" has {len(labels)} VALUES but {len(codes)} CODES.', _AGAIN)
    return Dimension(name, codes or labels, labels)


def _filled_out(cells: list[str], stub: Sequence[Dimension], size: int, keywords: Keywords) -> list[str]:
    """Lay out rows that open with their keys. The format leaves out the rows that hold only zeros."""
    width = size // math.prod(len(dimension.codes) for dimension in stub)
    step = len(stub) + width
    if len(cells) % step:
        raise InputError(
            f"Each row should have {len(stub)} keys and {width} values, but some do not.", _AGAIN
        )
    rows = np.zeros(len(cells) // step, dtype=np.int64)
    for at, dimension in enumerate(stub):
        by_code = "".join(keywords.get(("KEYS", dimension.name), [])).upper() == "CODES"
        known = dimension.codes if by_code else dimension.labels or ()
        places, keys = {key: place for place, key in enumerate(known)}, [k.strip() for k in cells[at::step]]
        if unknown := [key for key in keys if key not in places]:
            raise InputError(f'A row has the key "{unknown[0]}", which "{dimension.name}" lacks.', _AGAIN)
        rows = rows * len(known) + np.array([places[key] for key in keys], dtype=np.int64)
    if len(np.unique(rows)) < len(rows):
        raise InputError("Two rows have the same keys.", _AGAIN)
    whole = np.full((size // width, width), "0", dtype=object)
    whole[rows] = np.array(cells, dtype=object).reshape(-1, step)[:, len(stub) :]
    return list(whole.ravel())
