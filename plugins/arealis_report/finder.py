"""The cells of a step, packed for the table in which the reader finds and sorts them."""

import base64
import json
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Geography, Result
from arealis.numerics import BoolArray, FloatArray, IntArray, divide, group_sums
from arealis_report.words import heading

# Cells in all of a report's tables together. At about 12 bytes each, the page stays below 10 MB.
MOST_CELLS = 450_000
_EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class Finder:
    """A packed table."""

    header: list[tuple[str, str]]
    """The key and heading of each column."""
    payload: str
    """Base 64 of zlib of a JSON layout, a line feed, then each column, one plane of bytes at a time."""
    areas: int
    """How many areas it holds, which may be fewer than the step has."""


def allowances(sizes: dict[str, int]) -> dict[str, int]:
    """Share the cells among steps: small ones get all that they need, and the rest get equal parts."""
    left, given = MOST_CELLS, {}
    for done, step in enumerate(sorted(sizes, key=sizes.__getitem__)):
        given[step] = min(sizes[step], left // (len(sizes) - done))
        left -= given[step]
    return given


def kept_rows(areas: IntArray, flagged: BoolArray, cv: FloatArray, most: int) -> BoolArray:
    """Choose whole areas with at most `most` cells in all: flagged ones first, then the least precise."""
    if len(areas) <= most:
        return np.ones(len(areas), dtype=bool)
    sizes = np.bincount(areas)
    doubt = group_sums(areas, np.nan_to_num(cv, posinf=1.0), 0) / sizes
    order = np.lexsort((-doubt, group_sums(areas, flagged.astype(np.float64), 0) == 0))
    chosen = np.zeros(len(sizes), dtype=bool)
    chosen[order[np.cumsum(sizes[order]) <= most]] = True
    return chosen[areas]


def pack(
    result: Result, rows: BoolArray, series: IntArray, names: list[str], bands: IntArray, geography: Geography
) -> Finder:
    """Pack the chosen rows. Numbers are rounded as they will be shown, and kept as whole numbers."""
    frame, series = result.estimates[rows], series[rows]
    codes, areas = pd.factorize(frame["area"])
    texts = {"area": ("Area", areas.tolist())}
    if geography.areas is not None:
        places = geography.areas.set_index("area").reindex(areas).fillna("")
        shown = zip(("name", "larger"), ("name", *geography.levels), strict=False)
        texts |= {key: (heading(name), places[name].tolist()) for key, name in shown if name in places}
    header = [(key, title) for key, (title, _) in texts.items()]
    if names != [""]:
        header.append(("series", heading(", ".join(key for key in result.keys if key != "area"))))
    formats = dict(_formats(result, frame, series, len(names)))
    header += [(name, heading(name)) for name in formats]
    columns = {
        "step": np.diff(codes, prepend=0),  # from the area of the row before
        "series": series,
        "band": bands[rows],
        "sampled": frame["sampled"].to_numpy(),
        **{
            n: np.rint(frame[n].to_numpy() * 10.0 ** (places + 2 * cent)[series])
            for n, (places, cent) in formats.items()
        },
    }
    arrays = {name: _narrowed(values) for name, values in columns.items()}
    layout = {
        "rows": len(frame),
        "texts": {key: labels for key, (_, labels) in texts.items()},
        "series": names,
        "formats": {
            n: {"decimals": places.tolist(), "percent": cent} for n, (places, cent) in formats.items()
        },
        "widths": {name: values.itemsize for name, values in arrays.items()},
    }
    planes = (values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes() for values in arrays.values())
    packed = zlib.compress(b"".join([json.dumps(layout, separators=(",", ":")).encode(), b"\n", *planes]), 1)
    return Finder([*header, ("band", "Precision")], base64.b64encode(packed).decode(), len(areas))


def _formats(
    result: Result, frame: pd.DataFrame, series: IntArray, count: int
) -> list[tuple[str, tuple[IntArray, bool]]]:
    """Return the columns to show, each with its decimals in each series and whether it is a percentage."""
    cent = result.measure == "proportion"
    logs = np.log10(frame["estimate"].abs().where(frame["estimate"] != 0)).to_numpy() + 2 * cent
    known = np.isfinite(logs)
    typical = divide(
        group_sums(series[known], logs[known], count), np.bincount(series[known], minlength=count)
    )
    digits = 2 if result.measure == "count" else 3 if cent else 4
    own = ((digits - 1 - np.floor(typical)).clip(0, 12).astype(np.int64), cent)
    formats = {"estimate": own, "lower": own, "upper": own, "cv": (np.ones(count, dtype=np.int64), True)}
    formats |= {"direct": own} | ({} if cent else {"share": (np.full(count, 2), True)})
    return [
        (n, form) for n, form in formats.items() if n == "estimate" or (n in frame and frame[n].notna().any())
    ]


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Return whole numbers in the fewest bytes that hold them: 1 unsigned, or 4 or 8 with NaN."""
    if values.dtype.kind != "f" and values.min(initial=0) >= 0 and values.max(initial=0) < 256:
        return values.astype("<u1")
    return values.astype("<f8" if (np.abs(values) >= _EXACT_IN_FLOAT32).any() else "<f4")
