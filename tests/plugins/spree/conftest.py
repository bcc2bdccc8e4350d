from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from arealis.numerics import interactions, softmax


def long(table, **columns):
    """An (areas, categories) array as a long table with areas a00, a01, ... and categories c0, c1, ..."""
    table = np.asarray(table, dtype=float)
    areas, categories = np.indices(table.shape).reshape(2, -1)
    labels = {"area": [f"a{a:02}" for a in areas], "category": [f"c{k}" for k in categories]}
    return pd.DataFrame({**labels, "count": table.ravel(), **columns})


def margins(table):
    cells = long(table)
    return {
        f"{key}_totals": cells.groupby(key, as_index=False)["count"].sum() for key in ("area", "category")
    }


def wide(result, column="estimate"):
    table = result.estimates.pivot(index="area", columns="category", values=column)
    return table.sort_index(key=lambda areas: areas.str[1:].astype(int)).to_numpy()


@dataclass
class World:
    """A population under the mixed model with β = 0.8, and a survey that misses its first area."""

    proxy: np.ndarray
    truth: np.ndarray
    survey: np.ndarray

    long, margins, wide = staticmethod(long), staticmethod(margins), staticmethod(wide)

    @classmethod
    def draw(cls, seed=0, areas=30, categories=4, size=400, variance=0.04):
        rng = np.random.default_rng(seed)
        sizes, levels = rng.integers(20_000, 60_000, areas), np.linspace(0, -2, categories)
        proxy = rng.multinomial(sizes, softmax(levels + rng.normal(0, 0.6, (areas, categories)))) + 1.0
        shares = softmax(0.8 * (levels + interactions(proxy)) + rng.normal(0, variance**0.5, proxy.shape))
        truth = rng.multinomial(sizes + rng.integers(0, 4000, areas), shares)
        survey = np.array([rng.multivariate_hypergeometric(row, size) for row in truth])
        survey[0] = 0
        return cls(proxy, truth * 1.0, survey * 1.0)

    def tables(self, **changes):
        survey = long(self.survey)
        given = {
            "proxy": long(self.proxy),
            "survey": survey[survey["area"] != "a00"],
            **margins(self.truth),
            **changes,
        }
        return {name: table for name, table in given.items() if table is not None}

    def covered(self, result):
        return np.mean((wide(result, "lower") <= self.truth) & (self.truth <= wide(result, "upper")))

    def error(self, result):
        return np.sqrt(
            np.mean((wide(result, "share") - self.truth / self.truth.sum(axis=1, keepdims=True)) ** 2)
        )

    @staticmethod
    def parameters(result, column="value"):
        return result.parameters.set_index("parameter")[column]


@pytest.fixture
def world():
    return World.draw()


@pytest.fixture(scope="session")
def world_type():
    return World
