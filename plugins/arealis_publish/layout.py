"""Arrange a result as one table with all the totals that a release gives."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Geography, InputError, Problems, Result, listing, suggestion
from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis_publish.disclosure.network import Network
from arealis_publish.marks import ALL, SUMMED_KEYS, TOTAL

log = logging.getLogger("arealis")

_NEARLY = 0.05  # shares that miss 1 by less than this still give each other away
_NO_LEVELS = "Name a file as `areas` in [geography], with a column for it."


@dataclass(frozen=True)
class Layout:
    """Rows are areas and larger areas, once for each period or indicator; columns are the summed keys."""

    network: Network
    rows: pd.DataFrame
    """`level`, `area` and the keys that are not summed."""
    columns: pd.DataFrame
    """The summed keys, with a last row for their total."""
    places: tuple[IntArray, IntArray]
    """The row and the column of each of the result's cells."""
    partial: BoolArray
    """(rows,) the larger areas of which the result covers only a part."""

    def spread(self, values: pd.Series) -> FloatArray:
        """Put a column of the result in its places in the table, with NaN elsewhere."""
        table = np.full(self.network.shape, np.nan)
        table[self.places] = values.to_numpy(dtype=float)
        return table

    def summed(self, values: pd.Series) -> FloatArray:
        """Put a column of the result in its places, and add up all the totals. NaN counts as 0."""
        return self.network.with_totals(np.nan_to_num(self.spread(values)[: self.network.areas, :-1]))

    def labels(self, chosen: BoolArray) -> pd.DataFrame:
        """Return the level and keys of the chosen figures, row by row."""
        row, column = np.nonzero(chosen)
        parts = (self.rows.take(row), self.columns.take(column))
        return pd.concat([part.reset_index(drop=True) for part in parts], axis="columns")


def arrange(result: Result, geography: Geography, wanted: list[str] | None) -> Layout:
    """Lay a result out. Means and proportions have larger areas only if `population` can weight them."""
    cells = result.estimates
    summed = _summed_keys(result)
    slices = [key for key in result.keys if key != "area" and key not in summed]
    row, areas = _distinct(cells[[*slices, "area"]])
    column, columns = _distinct(cells[summed])
    if (cells[[*summed, "area"]] == TOTAL).any(axis=None):
        raise InputError(f'A label is "{TOTAL}", which a release keeps for its own totals.', "Recode it.")
    blocks, parents, partial = [areas.assign(level="area")], [], [np.zeros(len(areas), dtype=bool)]
    if is_additive(result) or ("population" in cells and cells["population"].notna().all()):
        own = np.arange(len(areas))
        for level, labels, sizes in _larger_areas(areas["area"], geography, wanted):
            groups, block = _distinct(areas.assign(area=labels))
            parents.append(np.zeros(len(blocks[-1]), dtype=np.int64))
            parents[-1][own] = groups + sum(map(len, blocks))
            partial.append(np.bincount(groups) < block["area"].map(sizes).to_numpy())
            blocks.append(block.assign(level=level))
            own = groups
    network = Network(np.concatenate([*parents, np.full(len(blocks[-1]), -1)]), len(areas), len(columns))
    rows = pd.concat(blocks, ignore_index=True)[["level", "area", *slices]]
    columns = columns.reindex(range(len(columns) + 1), fill_value=TOTAL)
    return Layout(network, rows, columns, (row, column), np.concatenate(partial))


def is_additive(result: Result) -> bool:
    """Whether the estimates add up over areas."""
    return result.measure in ("count", "total")


def splits_a_whole(shares: pd.Series, result: Result) -> bool:
    """Whether these figures of the result's cells add up to 1 over its categories."""
    cells = result.estimates
    sums = shares.groupby([cells[key] for key in result.keys if key != "category"]).sum()
    return cells["category"].nunique() > 1 and bool(((sums[sums != 0] - 1).abs() < _NEARLY).all())


def usable_levels(areas: pd.Series | None, geography: Geography, wanted: list[str] | None) -> list[str]:
    """Return the levels to publish, finest first. Without `areas`, judge by those that have every level."""
    with Problems() as problems:
        for level in wanted or ():
            if level not in geography.levels:
                hint = suggestion(level, geography.levels) if geography.levels else _NO_LEVELS
                problems.add(f'"release.levels" names no larger area of the geography: "{level}".', hint)
    if geography.areas is None:
        return []
    known = geography.areas.set_index("area")
    # A column with a label for each area is another name for it, not a larger area.
    names = wanted if wanted is not None else [name for name in geography.levels if not known[name].is_unique]
    areas = geography.areas.dropna(subset=names)["area"] if areas is None else areas
    levels, finer = [], areas
    for level in sorted(dict.fromkeys(names), key=lambda name: -known[name].nunique()):
        labels = areas.map(known[level])
        if (flaw := _flaw(level, labels, areas, finer)) is None:
            levels.append(level)
            finer = labels
        elif wanted is not None:
            raise InputError(
                f'Figures by "{level}" cannot be given: {flaw}.', "Change `levels` in [release]."
            )
        else:
            log.warning('Figures by "%s" are left out: %s.', level, flaw)
    return levels


def _summed_keys(result: Result) -> list[str]:
    if is_additive(result):
        return [key for key in result.keys if key in SUMMED_KEYS]
    is_shares = result.measure == "proportion" and "category" in result.keys
    return ["category"] if is_shares and splits_a_whole(result.estimates["estimate"], result) else []


def _distinct(frame: pd.DataFrame) -> tuple[IntArray, pd.DataFrame]:
    """Return each row's position among the distinct rows, and those rows in order of appearance."""
    if frame.columns.empty:
        return np.zeros(len(frame), dtype=np.int64), pd.DataFrame(index=range(1))
    codes = np.asarray(frame.groupby(list(frame.columns), sort=False).ngroup(), dtype=np.int64)
    return codes, frame.take(np.unique(codes, return_index=True)[1]).reset_index(drop=True)


def _larger_areas(
    areas: pd.Series, geography: Geography, wanted: list[str] | None
) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """Yield each level, finest first, with each area's larger area and how many areas each of those has."""
    for level in usable_levels(areas, geography, wanted):
        assert geography.areas is not None
        known = geography.areas.set_index("area")[level]
        yield level, areas.map(known), known.value_counts()
    yield ALL, pd.Series(TOTAL, index=areas.index), pd.Series({TOTAL: areas.nunique()})


def _flaw(level: str, labels: pd.Series, areas: pd.Series, finer: pd.Series) -> str | None:
    if level == ALL:
        return "a release keeps that name for the total of all areas"
    if labels.isna().any():
        return f"the geography gives none for {listing(areas[labels.isna()].unique())}"
    if (labels.groupby(finer).nunique() > 1).any():
        return "they cut across finer larger areas, and the difference of two such totals can disclose a cell"
    return None
