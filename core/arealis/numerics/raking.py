"""Raking: scale the rows and columns of a table until it meets given margins."""

from dataclasses import dataclass

import numpy as np

from arealis.numerics.arrays import BoolArray, FloatArray, IntArray

# Plain scaling settles an ordinary table within this many sweeps. Tables that are close to falling
# into separate blocks take thousands, and Newton's method takes over for those.
_SWEEPS = 40
# A Newton step changes no factor by more than e², so that a poor quadratic model cannot overflow.
_LONGEST_STEP = 2.0
_NEWTON_STEPS = 200
# Sums over so few categories are several times quicker with each category's cells together in memory.
_NARROW = 10


@dataclass(frozen=True)
class Raked:
    """A raked table, and how far it is from its margins. Never use `table` without `converged`."""

    table: FloatArray
    """(..., areas, categories)."""
    error: FloatArray
    """(...): the largest relative error of any margin."""
    converged: BoolArray
    """(...): whether every margin is met to the tolerance."""
    iterations: int


def rake(
    table: FloatArray,
    area_totals: FloatArray,
    category_totals: FloatArray | None = None,
    *,
    larger_areas: IntArray | None = None,
    tolerance: float = 1e-10,
) -> Raked:
    """Scale a non-negative (..., areas, categories) table to its margins, keeping its interactions.

    `area_totals` is (..., areas) and `category_totals` (..., categories). With `larger_areas`, a code
    from 0 for each area, `category_totals` is (..., larger areas, categories). Leading axes are
    separate tables. Convergence is judged on the margins alone, so margins that the table's zeros
    put out of reach give `converged` false; `unreachable` then says which they are.
    """
    if category_totals is None:
        sums = table.sum(axis=-1)
        error = ((sums == 0) & (area_totals > 0)).any(axis=-1).astype(np.float64)
        return Raked(table * _ratio(area_totals, sums)[..., None], error, error <= tolerance, 1)
    if larger_areas is None:
        return _rake(table, area_totals, category_totals, tolerance)
    raked, errors, iterations = np.empty(table.shape), [], 0
    for code, rows in enumerate(members(larger_areas, category_totals.shape[-2])):
        margins = area_totals[..., rows], category_totals[..., code, :]
        part = _rake(table[..., rows, :], *margins, tolerance)
        raked[..., rows, :] = part.table
        errors.append(part.error)
        iterations = max(iterations, part.iterations)
    error = np.max(errors, axis=0)
    return Raked(raked, error, error <= tolerance, iterations)


def members(codes: IntArray, count: int) -> list[IntArray]:
    """Return, for each code from 0 to `count` - 1, the positions that hold it."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count))[:-1])


def unreachable(
    table: FloatArray, area_totals: FloatArray, category_totals: FloatArray
) -> tuple[IntArray, IntArray]:
    """Return categories whose totals an (areas, categories) table cannot reach, and the areas open to them.

    Together those categories need more than all the areas hold in which they are not zero, or exactly
    as much, which would empty the areas' other cells. Both arrays are empty if there are none such.
    """
    # Raking drives the factors of such categories up without end, so they lead the ranking.
    _, factors, _, _ = _factors(table, area_totals, category_totals, 1e-12)
    open_cells = (table > 0) & (area_totals > 0)[:, None] & (category_totals > 0)
    ranking = np.argsort(np.where(open_cells.any(axis=0), -factors, -np.inf), kind="stable")
    ranking = ranking[category_totals[ranking] > 0]
    open_areas = np.logical_or.accumulate(open_cells[:, ranking], axis=1)
    excess = np.cumsum(category_totals[ranking]) - area_totals @ open_areas
    slack = 1e-9 * category_totals.sum()
    if len(ranking) > 1 and excess.max() <= slack:
        excess = excess[:-1]  # all categories together always fill all areas
    if not len(ranking) or excess.max() < -slack or (len(ranking) == 1 and excess[0] <= slack):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    last = int(np.argmax(excess >= excess.max() - slack))
    return np.sort(ranking[: last + 1]), np.flatnonzero(open_areas[:, last])


def _rake(table: FloatArray, rows: FloatArray, columns: FloatArray, tolerance: float) -> Raked:
    if table.shape[-1] <= _NARROW:
        table = np.ascontiguousarray(table.mT).mT
    row_factors, factors, error, iterations = _factors(table, rows, columns, tolerance)
    raked = table * factors[..., None, :]
    raked *= row_factors[..., None]
    return Raked(raked, error, error <= tolerance, iterations)


def _factors(
    table: FloatArray, rows: FloatArray, columns: FloatArray, tolerance: float
) -> tuple[FloatArray, FloatArray, FloatArray, int]:
    """Return the row factors, the column factors, the margins' error and the number of iterations."""
    factors = np.broadcast_to(columns > 0, (*table.shape[:-2], table.shape[-1])).astype(np.float64)
    for iteration in range(1, _SWEEPS + _NEWTON_STEPS + 1):
        row_factors = _ratio(rows, np.matvec(table, factors))
        sums = factors * np.vecmat(row_factors, table)
        error = _ratio(np.abs(sums - columns), columns).max(axis=-1)
        if (error <= tolerance).all() or iteration == _SWEEPS + _NEWTON_STEPS:
            break
        if iteration <= _SWEEPS:
            change = np.where(sums > 0, _ratio(columns, sums), 1.0)
        else:
            change = _newton(table * factors[..., None, :] * row_factors[..., None], rows, columns, sums)
        # A finished table is left alone, so that it does not depend on the others in its batch.
        moved = np.where((error <= tolerance)[..., None], factors, factors * change)
        factors = np.where(factors > 0, moved.clip(1e-120, 1e120), 0.0)
    stranded = (row_factors == 0) & (rows > 0)
    return row_factors, factors, np.where(stranded.any(axis=-1), 1.0, error), iteration


def _newton(table: FloatArray, rows: FloatArray, columns: FloatArray, sums: FloatArray) -> FloatArray:
    """Return the change in the column factors from one Newton step, for a table that meets its rows."""
    scale = _ratio(np.ones_like(sums), np.sqrt(sums))
    scaled = table * scale[..., None, :] * _ratio(np.ones_like(rows), np.sqrt(rows))[..., None]
    # The ridge fixes the factors' common scale, which the rows would absorb.
    hessian = (1 + 1e-12) * np.eye(table.shape[-1]) - scaled.mT @ scaled
    step: FloatArray = scale * np.linalg.solve(hessian, (scale * (columns - sums))[..., None])[..., 0]
    step -= _ratio((step * sums).sum(axis=-1, keepdims=True), sums.sum(axis=-1, keepdims=True))
    longest = np.abs(step).max(axis=-1, keepdims=True)
    return np.asarray(np.exp(step / (1 + longest / _LONGEST_STEP)))


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Divide by numbers that are not negative, giving 0 where one is 0."""
    if bottom.min(initial=1.0) > 0:
        return top / bottom
    return np.asarray(top * (bottom != 0) / np.where(bottom != 0, bottom, 1.0))
