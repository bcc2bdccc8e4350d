"""The cells of a step, packed for the table that finds and sorts them and for their explanations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Result
from arealis.numerics import BoolArray, FloatArray, IntArray, divide, group_sums
from arealis_report.atlas import Atlas
from arealis_report.packing import pack
from arealis_report.words import heading

# Cells in all of a report's tables together. At about 15 bytes each, the page stays below 15 MB.
MOST_CELLS = 450_000
_EXACT_DIGITS = 13  # a script's numbers hold 15, and an interval may be far wider than its estimate
_IN_THE_TABLE = ("estimate", "lower", "upper", "cv", "direct", "share", "change")
_LIKE_THE_ESTIMATE = ("lower", "upper", "direct", "proxy", "synthetic", "unbenchmarked", "previous")


@dataclass(frozen=True)
class Finder:
    """A packed table."""

    header: list[tuple[str, str]]
    """The key and heading of each column."""
    payload: str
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


def find(
    frame: pd.DataFrame, result: Result, series: IntArray, names: list[str], bands: IntArray, atlas: Atlas
) -> Finder:
    """Pack some of a result's rows. Numbers are rounded as they will be shown, and kept as whole numbers."""
    places = atlas.places(frame["area"])
    header = [(key, title) for key, (title, _) in atlas.texts.items()]
    if names != [""]:
        header.append(("series", heading(", ".join(key for key in result.keys if key != "area"))))
    formats = _formats(result, frame, series, len(names))
    header += [(name, heading(name)) for name in _IN_THE_TABLE if name in formats]
    numbers = {
        name: np.rint(frame[name].to_numpy(dtype=float) * (10.0 ** (decimals + 2 * cent))[series])
        for name, (decimals, cent) in formats.items()
    }
    # Figures that lie near the estimate pack smaller as their distance from it.
    near, base = [name for name in _LIKE_THE_ESTIMATE if name in formats], np.nan_to_num(numbers["estimate"])
    columns = {
        "step": np.diff(places, prepend=0),  # from the area of the row before
        "series": series,
        "band": bands,
        "sampled": frame["sampled"].to_numpy(),
        **{name: values - base if name in near else values for name, values in numbers.items()},
    }
    layout = {
        "rows": len(frame),
        "series": names,
        "near": near,
        "formats": {n: {"decimals": own.tolist(), "percent": cent} for n, (own, cent) in formats.items()},
    }
    return Finder([*header, ("band", "Precision")], pack(layout, columns), int(frame["area"].nunique()))


def _formats(
    result: Result, frame: pd.DataFrame, series: IntArray, count: int
) -> dict[str, tuple[IntArray, bool]]:
    """Return the columns to send, each with its decimals in each series and whether it is a percentage."""
    cent, sizes = result.measure == "proportion", np.abs(frame["estimate"].to_numpy())
    known = sizes > 0
    logs = np.log10(sizes[known]) + 2 * cent
    typical = divide(group_sums(series[known], logs, count), np.bincount(series[known], minlength=count))
    digits = 2 if result.measure == "count" else 3 if cent else 4
    most = np.floor(_EXACT_DIGITS - logs.max(initial=0))
    own = (np.minimum((digits - 1 - np.floor(typical)).clip(0, 12), most).astype(np.int64), cent)
    whole, tenths = np.zeros(count, dtype=np.int64), np.ones(count, dtype=np.int64)
    formats = dict.fromkeys(("estimate", *_LIKE_THE_ESTIMATE, "direct_rmse"), own)
    formats |= {"cv": (tenths, True), "change": (tenths, True), "direct_weight": (whole, True)}
    formats |= {"respondents": (whole, False), "sample_size": (whole, False)}
    formats |= {} if cent else {"share": (np.full(count, 2), True)}
    return {
        n: form for n, form in formats.items() if n == "estimate" or (n in frame and frame[n].notna().any())
    }
