"""Small inputs with known truth."""

import numpy as np
import pandas as pd

import arealis
from arealis_temporal.generators import CensusDrift, CensusDriftOptions, RaoYuPanel, RaoYuPanelOptions

MODELS = ["single-period", "year-effects", "linear-trend", "random-walk", "ar1"]


def _drawn(generator, options, seed):
    rng = np.random.default_rng(seed)
    simulator = generator.simulator({}, options, rng)
    population = simulator.population(rng)
    return dict(simulator.sample(population, rng)), simulator.truth(population)


def drifting(seed=0, **settings):
    """Return inputs for census-update from 2021 on, and the true proportions."""
    return _drawn(CensusDrift(), CensusDriftOptions(**{"areas": 25, "periods": 4} | settings), seed)


def continuous(seed=0, **settings):
    """Return the direct estimates for rao-yu, and the true values."""
    tables, truth = _drawn(RaoYuPanel(), RaoYuPanelOptions(**{"areas": 20, "periods": 4} | settings), seed)
    return tables["direct"], truth


def update(tables, **changes):
    return arealis.estimate("census-update", **{"model": "random-walk"} | tables | changes)


def grid(frame, column="estimate"):
    """Return a column of a table that is sorted by area and period as an (areas, periods) array."""
    return frame[column].to_numpy().reshape(frame["area"].nunique(), -1)


def parameter(result, name, column="value"):
    return result.parameters.set_index("parameter").loc[name, column]


def national(truth, population):
    """Return the true national proportions as a benchmark table."""
    means = np.average(grid(truth), weights=grid(population, "total"), axis=0)
    return pd.DataFrame({"period": truth["period"].unique(), "estimate": means})


def without(table, **labels):
    [(column, label)] = labels.items()
    return table[table[column] != label]


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_same(left, right, rtol=1e-6):
    columns = ["estimate", "rmse", "lower", "upper"]
    np.testing.assert_allclose(left[columns], right[columns], rtol=rtol, atol=1e-9)
