"""The difference between two areas, and the probability that a figure exceeds a threshold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array
from scipy.special import logit, ndtr

from arealis.geography.sum_errors import student_factor
from arealis.geography.sums import ALL, TOTAL, Summing, Sums, rows_in
from arealis.numerics import FloatArray, critical_value, divide, normal_interval
from arealis_schemas.errors import InputError
from arealis_schemas.joint_errors import JointErrors
from arealis_schemas.result import Result
from arealis_schemas.wording import listing, suggestion


def differences(
    result: Result, areas: pd.DataFrame | None, pairs: Sequence[Sequence[str]], level: float
) -> pd.DataFrame:
    """Return, for each pair of areas or larger areas, the first's figures less the second's."""
    if result.joint_errors is None:
        raise InputError(
            "The error of a difference needs joint errors, and this result has none.",
            'Use an estimator that gives them, or `mse = { method = "bootstrap" }`.',
        )
    summing, cells = Summing(result, areas), result.estimates["estimate"].to_numpy()
    levels = {"area": summing.cells(), **{name: summing.at(name) for name in (*summing.levels, ALL)}}
    others, tables = [key for key in result.keys if key != "area"], []
    for pair in pairs:
        (one, ours), (other, theirs) = (_figures_of(area, levels) for area in pair)
        if others:
            partners = rows_in(other.labels.iloc[theirs], one.labels.iloc[ours][others])
            ours, theirs = ours[partners >= 0], theirs[partners[partners >= 0]]
        weights = one.weights[ours] - other.weights[theirs]
        columns = _with_errors(weights @ cells, weights, result.joint_errors, level)
        if one.wholes is not None:
            (first, slopes), (second, less) = _shares(one, ours, cells), _shares(other, theirs, cells)
            shares = _with_errors(first - second, slopes - less, result.joint_errors, level)
            columns |= {"share" if name == "estimate" else f"share_{name}": v for name, v in shares.items()}
        table = one.labels.iloc[ours][["area", *others]].assign(**columns)
        table.insert(1, "compared_with", pair[1])
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def exceedance(figures: pd.DataFrame, bounded: np.ndarray, threshold: float, level: float) -> FloatArray:
    """Return the probability that each true figure is above the threshold.

    Each side of the estimate is normal, with the spread that the interval has on that side, so that a
    threshold at an interval's end has that end's probability. `bounded` marks proportions, for which this
    holds on the logit scale. Where an interval was cut at a bound, the RMSE gives the spread.
    """
    estimate, rmse, lower, upper = (figures[n].to_numpy() for n in ("estimate", "rmse", "lower", "upper"))
    end, z = np.where(threshold > estimate, upper, lower), critical_value(level)
    spread = np.abs(end - estimate) / z
    cut = (end == 0) | (bounded & (end == 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = (estimate - threshold) / np.where(cut, np.maximum(spread, rmse), spread)
        on_logits = z * (logit(estimate) - logit(threshold)) / np.abs(logit(end) - logit(estimate))
    scores = np.where(bounded & ~cut & np.isfinite(on_logits), on_logits, scores)
    probability = np.where(rmse == 0, estimate > threshold, ndtr(scores))
    beyond = bounded & np.isfinite(rmse) & (threshold < 0 or threshold >= 1)
    return np.asarray(np.where(beyond, threshold < 0, probability), dtype=np.float64)


def _figures_of(area: str, levels: dict[str, Sums]) -> tuple[Sums, np.ndarray]:
    rows = {name: np.flatnonzero(sums.labels["area"] == area) for name, sums in levels.items()}
    found = [name for name, own in rows.items() if len(own)]
    if not found:
        known = dict.fromkeys(label for sums in levels.values() for label in sums.labels["area"].unique())
        raise InputError(
            f'There is no figure for "{area}", so it has no difference.',
            f'Name an area, a larger area, or "{TOTAL}" for all areas. {suggestion(area, known)}',
        )
    first = levels[found[0]].weights[rows[found[0]]]
    for name in found[1:]:
        weights = levels[name].weights[rows[name]]
        if weights.shape != first.shape or (weights - first).count_nonzero():
            raise InputError(f'"{area}" is the label of different areas: {listing(found)}.', "Rename one.")
    return levels[found[0]], rows[found[0]]


def _shares(sums: Sums, rows: np.ndarray, cells: FloatArray) -> tuple[FloatArray, csr_array]:
    """Return some figures' shares of their wholes, and the slopes of those shares in the cells."""
    assert sums.wholes is not None
    parts, wholes = sums.weights[rows], sums.whole_of()[sums.wholes[rows]] @ sums.weights
    totals = wholes @ cells
    shares = divide(parts @ cells, totals)
    return shares, csr_array(diags_array(divide(1.0, totals)) @ (parts - diags_array(shares) @ wholes))


def _with_errors(
    estimate: FloatArray, slopes: csr_array, errors: JointErrors, level: float
) -> dict[str, FloatArray]:
    variance, degrees = errors.mapped(slopes).variance_and_degrees()
    rmse = np.where(np.isnan(estimate), np.nan, np.sqrt(variance))
    lower, upper = normal_interval(estimate, rmse * student_factor(degrees, level), level)
    return {"estimate": estimate, "rmse": rmse, "lower": lower, "upper": upper}
