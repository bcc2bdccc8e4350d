"""Inputs for the tests, drawn here and not by the plugin's own generator."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import arealis

XI = np.array([2.0, 0.4, 1.3, 0.8])
CATEGORIES = ["a", "b", "c", "d"]


def area_labels(number):
    return [f"{a:03}" for a in range(number)]


def long(table, **columns):
    areas, categories = np.shape(table)
    keys = {"area": np.repeat(area_labels(areas), categories), "category": CATEGORIES[:categories] * areas}
    return pd.DataFrame(
        keys | {name: np.ravel(v).astype(float) for name, v in {"count": table, **columns}.items()}
    )


def by_area(counts):
    return pd.DataFrame({"area": area_labels(len(counts)), "count": np.asarray(counts, dtype=float)})


def by_category(counts):
    return pd.DataFrame({"category": CATEGORIES[: len(counts)], "count": np.asarray(counts, dtype=float)})


def inputs(proxy, true, observed, sample=None, totals=True):
    true = np.asarray(true)
    tables = {"proxy": long(proxy), "observed": long(observed), "area_totals": by_area(true.sum(axis=1))}
    if totals:
        tables["category_totals"] = by_category(true.sum(axis=0))
    if sample is not None:
        tables["sample_totals"] = by_area(np.sum(sample, axis=1))
    return tables


def draw(seed=0, areas=40, size=2000, fraction=None, xi=XI, totals=True, covariance=None, selection=1.0):
    """Draw from the model with β = 0.8, Var v = 0.02 and Var b = 0.5. A fraction makes it a survey."""
    rng = np.random.default_rng(seed)
    proxy = np.rint(1 + 1000 * softmax(rng.normal([0.5, 0, 0, -0.5], 0.4, (areas, 4)), axis=1))
    effects = rng.multivariate_normal(
        np.zeros(4), 0.02 * np.eye(4) if covariance is None else covariance, areas
    )
    shares = softmax(0.8 * np.log(proxy) + effects, axis=1)
    true = rng.multinomial(rng.integers(size // 2, 2 * size, areas), shares)
    sample = None if fraction is None else rng.binomial(true, fraction * np.asarray(selection))
    response = expit(xi + rng.normal(0, 0.5**0.5, (areas, 1)))
    observed = rng.binomial(true if sample is None else sample, response)
    tables = inputs(proxy, true, observed, sample, totals)
    if np.ndim(selection):
        tables["observed"] = long(observed, selection=np.broadcast_to(selection, true.shape))
    return SimpleNamespace(
        tables=tables, proxy=proxy, shares=shares, true=true, sample=sample, observed=observed
    )


def fit(tables, estimator="missing-gspree", **options):
    return arealis.estimate(estimator, **tables, **options)


def wide(result, column="estimate"):
    return result.estimates.pivot(index="area", columns="category", values=column).to_numpy()


def parameter(result, name, column="value"):
    """Return one parameter, or one for each category."""
    table = result.parameters.set_index("parameter")[column]
    return table[name] if name in table else table[[f"{name}[{k}]" for k in CATEGORIES]].to_numpy()


def honesty(pairs, column="estimate", rmse="rmse"):
    """Return the estimated over the true MSE, and the coverage, from (result, truth) pairs."""
    errors, claimed, covered = [], [], []
    for result, truth in pairs:
        errors.append((wide(result, column) - truth) ** 2)
        claimed.append(wide(result, rmse) ** 2)
        covered.append((wide(result, "lower") <= truth + 1e-9) & (truth <= wide(result, "upper") + 1e-9))
    return np.mean(claimed) / np.mean(errors), np.mean(covered)
