"""Whether residuals cluster in space."""

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtr

from arealis import Check, Evidence, Finding, counted
from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis_quality.findings import (
    FEWEST,
    Significance,
    adjusted,
    at_survey_level,
    each_series,
    within,
    worst,
)
from arealis_quality.unshrinking import unshrunk


class ClusteringOptions(Significance):
    """How much clustering matters."""

    tolerance: float = Field(0.1, ge=0, lt=1, description="The value of Moran's I that does not matter.")


class Clustering(Check[ClusteringOptions]):
    """Neighbouring areas do not differ from the survey in the same direction (Moran's I)."""

    name = "clustering"
    options = ClusteringOptions

    def assess(self, evidence: Evidence, options: ClusteringOptions) -> Finding | None:
        cells, shapes = at_survey_level(evidence), evidence.geography.shapes
        if cells is None or shapes is None:
            return None
        places = shapes.areas.get_indexer(pd.Index(cells.cells["area"]))
        residuals = unshrunk(cells, cells.residuals)
        tests, local = {}, np.zeros(len(places))
        for name, rows in each_series(cells):
            rows = rows[places[rows] >= 0]
            position = np.full(len(shapes.areas), -1)
            position[places[rows]] = np.arange(len(rows))
            pairs = position[shapes.neighbours]
            if len(pairs := pairs[(pairs >= 0).all(axis=1)]) >= FEWEST:
                moran, error, local[rows] = morans_i(residuals[rows], pairs)
                tests[name] = rows, moran, float(divide(moran - options.tolerance, error))
        if not tests:
            if (places >= 0).any():
                return None
            message = (
                f"The boundaries have none of the {counted(cells.cells['area'].nunique(), 'sampled area')}."
            )
            return Finding("warn", f"{message} Set their `key` to the property that holds the areas' labels.")
        scores = np.array([score for _, _, score in tests.values()])
        p_values = adjusted(ndtr(-scores))
        name, (_, moran, _) = list(tests.items())[int(scores.argmax())]
        message = (
            f"Moran's I of the residuals is {'at worst ' if len(tests) > 1 else ''}{moran:.2f}{within(name)}."
        )
        advice = (
            "The model misses something that neighbours share: add a covariate, or totals by larger area."
        )
        clustered = np.zeros(len(places), dtype=bool)
        for (rows, _, _), alarm in zip(tests.values(), options.alarming(p_values), strict=True):
            clustered[rows] = alarm & (local[rows] > 1)
        table = cells.cells[list(evidence.fit.result.keys)].assign(residual=residuals, local_moran=local)
        return options.finding(p_values.min(), message, advice, worst(table, local, clustered))


def morans_i(values: FloatArray, pairs: IntArray) -> tuple[float, float, FloatArray]:
    """Return Moran's I, its standard error and each area's own term, for (areas,) values and (pairs, 2).

    Each area's neighbours have weights that sum to 1. The error comes from the pairs' own products, so
    it holds where some regions are noisier than others, as the usual formula does not.
    """
    one, other = pairs.T
    degrees = np.bincount(pairs.ravel(), minlength=len(values))
    linked = degrees > 0
    centred = values - values[linked].mean()
    products = divide(centred[one] * centred[other], np.mean(centred[linked] ** 2))
    local = divide(group_sums(pairs.ravel(), products.repeat(2), len(values)), degrees)
    terms = products * (1 / degrees[one] + 1 / degrees[other]) / linked.sum()
    return float(terms.sum()), float(np.linalg.norm(terms)), local
