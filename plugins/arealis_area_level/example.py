"""Small synthetic inputs for the area-level estimators."""

from typing import Any

import numpy as np
import pandas as pd

from arealis import Labels, Tables
from arealis_area_level.generators import AreaMeans, AreaMeansOptions


def example_tables(rng: np.random.Generator, **options: Any) -> Tables:
    """Return one survey from the generator `area-means`, with two unsampled areas."""
    simulator = AreaMeans().simulator({}, AreaMeansOptions(unsampled_areas=2, **options), rng)
    return simulator.sample(simulator.population(rng), rng)


def example_indicators(rng: np.random.Generator, areas: int = 60) -> Tables:
    """Return direct estimates of a well measured indicator and a noisy one, whose effects go together."""
    labels = Labels.grid(Labels.numbered("area", areas))
    x, sizes = rng.standard_normal(areas), rng.integers(10, 60, areas) * (np.arange(areas) >= 2)
    effects = rng.multivariate_normal([0, 0], [[1.0, 0.8], [0.8, 1.0]], areas)
    unit = np.array([[9.0, 6.0], [6.0, 49.0]])
    sampling = unit / np.where(sizes > 0, sizes, np.nan)[:, None, None]
    errors = (
        rng.multivariate_normal([0, 0], unit, areas) / np.sqrt(np.where(sizes > 0, sizes, np.nan))[:, None]
    )
    direct = np.array([30, 20]) + np.outer(x, [3, 2]) + effects + errors
    known = labels.assign(x=x, sample_size=sizes * 1.0, population=rng.integers(2000, 9000, areas) * 1.0)
    parts = [
        known.assign(indicator=name, estimate=direct[:, k], variance=sampling[:, k, k])
        for k, name in enumerate(("income", "spending"))
    ]
    pairs = labels.assign(indicator="income", other="spending", covariance=sampling[:, 0, 1]).dropna()
    return {"direct": pd.concat(parts, ignore_index=True), "covariances": pairs}
