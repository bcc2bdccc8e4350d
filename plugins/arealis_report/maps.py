"""Maps of an estimate and of its precision, in scales that run from light to dark for any eye."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from arealis import Geography, counted
from arealis.numerics import FloatArray, IntArray
from arealis.stats import Bands
from arealis_report.atlas import Atlas
from arealis_report.canvas import Figure
from arealis_report.words import Unit, area_names

_ESTIMATES = ["#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494"]  # ColorBrewer's YlGnBu
_ACCEPTABLE, _DOUBTFUL = ["#f1f6fa", "#d3e2ee", "#afcbe1"], ["#e08a00", "#7a2100"]
_CHANGES = ["#a6611a", "#dfc27d", "#f5f5f5", "#80cdc1", "#018571"]  # ColorBrewer's BrBG
_NONE = "#b0b0b0"
_FINER_CVS = (0.05, 0.1)  # so that a map of good estimates is not all of one colour


def maps(
    atlas: Atlas,
    areas: pd.Series,
    values: FloatArray,
    cv: FloatArray | None,
    unit: Unit,
    bands: Bands,
    geography: Geography,
) -> Iterator[Figure]:
    """Yield the map of the values, one for each area, and that of their CVs if they have any."""
    rows = pd.Index(areas).get_indexer(atlas.areas[atlas.outlined])
    if not np.isfinite(values[rows[rows >= 0]]).any():
        return
    lost = len(areas) - int((rows >= 0).sum())
    note = f" The boundaries lack {counted(lost, 'area')}." if lost else ""
    ends = [int(np.nanargmin(values)), int(np.nanargmax(values))]
    lowest, highest = area_names(geography, areas.iloc[ends])
    finding = f"Highest in {highest} ({unit(values[ends[1]])}), lowest in {lowest} ({unit(values[ends[0]])})."
    breaks = _quantiles(values[np.isfinite(values)])
    limits = [unit(limit) for limit in (values[ends[0]], *breaks, values[ends[1]])]
    colours = [_ESTIMATES[at] for at in np.linspace(4, 0, len(breaks) + 1).round().astype(int)[::-1]]
    keys = list(zip(colours, (f"{low} to {high}" for low, high in pairwise(limits)), strict=True))
    guide = f"Each colour holds about as many areas.{note}"
    yield _map(atlas, unit.name, _classes(values, rows, breaks), keys, finding, guide)
    if cv is None or np.isnan(cv).all():
        return
    finer = [limit for limit in _FINER_CVS if limit < bands.caution_cv]
    breaks = [*finer, bands.caution_cv, bands.unreliable_cv]
    limits = [f"{100 * limit:g}%" for limit in breaks]
    labels = [
        f"Up to {limits[0]}",
        *(f"{low} to {high}" for low, high in pairwise(limits)),
        f"Above {limits[-1]}",
    ]
    labels[-2:] = f"{labels[-2]}: caution", f"{labels[-1]}: unreliable"
    keys = list(zip([*_ACCEPTABLE[-len(finer) - 1 :], *_DOUBTFUL], labels, strict=True))
    _, caution, unreliable, _ = np.bincount(bands.classify(cv), minlength=4)
    finding = (
        f"Unreliable in {unreliable:,} of {counted(len(cv), 'area')}; to use with caution in {caution:,}."
    )
    guide = "The CV is an estimate's error as a percentage of the estimate."
    yield _map(atlas, "Coefficient of variation", _classes(cv, rows, breaks), keys, finding, guide)


def change_map(atlas: Atlas, areas: pd.Series, change: FloatArray, geography: Geography) -> Iterator[Figure]:
    """Yield the map of the relative change since the last edition, in classes that mirror each other."""
    rows = pd.Index(areas).get_indexer(atlas.areas[atlas.outlined])
    if not np.isfinite(change[rows[rows >= 0]]).any():
        return
    large = float(f"{max(np.nanquantile(np.abs(change), 0.8), 1e-3):.1g}")
    breaks = [-large, -large / 4, large / 4, large]
    limits = [f"{100 * limit:+g}%" for limit in breaks]
    labels = [
        f"Below {limits[0]}",
        *(f"{low} to {high}" for low, high in pairwise(limits)),
        f"Above {limits[-1]}",
    ]
    ends = [int(np.nanargmin(change)), int(np.nanargmax(change))]
    lowest, highest = area_names(geography, areas.iloc[ends])
    finding = f"From {change[ends[0]]:+.1%} in {lowest} to {change[ends[1]]:+.1%} in {highest}."
    keys = list(zip(_CHANGES, labels, strict=True))
    yield _map(atlas, "Change since the last edition", _classes(change, rows, breaks), keys, finding, "")


def _quantiles(values: FloatArray) -> list[float]:
    """Return the quintiles that differ, rounded as far as their distances allow."""
    breaks = np.unique(np.quantile(values, np.linspace(0, 1, len(_ESTIMATES) + 1)))
    gaps = np.minimum(np.diff(breaks)[:-1], np.diff(breaks)[1:])
    decimals = -np.floor(np.log10(gaps / 2)).astype(int)
    return sorted({round(float(at), int(places)) for at, places in zip(breaks[1:-1], decimals, strict=True)})


def _classes(values: FloatArray, rows: IntArray, breaks: list[float]) -> IntArray:
    """Return the class of each area of the atlas. The one after the last is for those with no value."""
    placed = np.append(values, np.nan)[rows]
    return np.where(np.isnan(placed), len(breaks) + 1, np.searchsorted(breaks, placed))


def _map(
    atlas: Atlas, title: str, classes: IntArray, keys: list[tuple[str, str]], finding: str, guide: str
) -> Figure:
    if (classes == len(keys)).any():
        keys = [*keys, (_NONE, "No figure")]
    picture = atlas.picture(classes, [colour for colour, _ in keys], f"Map: {title}. {finding}")
    return Figure(title, picture, finding, guide, keys)
