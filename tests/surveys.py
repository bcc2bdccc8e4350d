"""Small inputs that the tests of this family share."""

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis.stats.units.populations import households

INPUTS = {
    "direct": ("sample", "means"),
    "microsimulation": ("sample", "constraints"),
    "composite": ("sample", "constraints"),
    "nested-error": ("sample", "means"),
}
MODELS = ["microsimulation", "composite", "nested-error"]


def survey(seed=2, areas=12, unsampled=1):
    return households(np.random.default_rng(seed), areas, unsampled)


def fit(estimator, tables, **options):
    defaults = {"target": "income"} | ({"covariates": ["floor_area"]} if estimator == "nested-error" else {})
    return arealis.estimate(
        estimator, **{name: tables[name] for name in INPUTS[estimator]} | defaults | options
    )


def by_area(result):
    return result.estimates.set_index("area")


def parameters(result):
    return result.parameters.set_index("parameter")["value"]


def refusal(function, *arguments, **options):
    with pytest.raises(arealis.InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def simulator_of(estimator, tables, geography=None, **options):
    """Return the method, its fit and the fit's simulator."""
    method = arealis.Method.resolve(arealis.Procedure(estimator=estimator, options=options))
    fitted = method.fit(method.prepare(tables), arealis.Context(areas=geography))
    return method, fitted, method.estimator.simulator(fitted, arealis.Options())


def replicates(simulator, number):
    """Return (replicates, cells) estimates and true values."""
    rngs = [np.random.default_rng([7, r]) for r in range(number)]
    return simulator.refit([simulator.population(rng) for rng in rngs], rngs)


def regions(areas):
    return pd.DataFrame({"area": areas, "region": np.where(np.arange(len(areas)) % 2, "East", "West")})
