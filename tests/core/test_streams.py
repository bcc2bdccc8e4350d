"""A seed gives the same draws on every NumPy."""

import pickle

import numpy as np
import pytest

import arealis
from arealis.support.streams import EarlierGenerator


def draws(rng):
    trials = np.arange(3000) * 7 % 2500
    chances = (np.arange(15_000).reshape(-1, 5) % 7).astype(float)
    chances /= chances.sum(axis=1, keepdims=True)
    binomial = rng.binomial(trials, np.arange(3000) % 11 / 10)
    multinomial = rng.multinomial(trials, chances)
    return [
        int(binomial @ np.arange(3000)),
        int(np.arange(3000) @ multinomial @ np.arange(5)),
        rng.multinomial(9, [0.2, 0.8], size=2).tolist(),
        rng.binomial(500, 0.3, size=(1, 2)).tolist(),
        rng.binomial(100, 0.5),
    ]


@pytest.mark.parametrize(
    "rng",
    [arealis.Context(seed=1).rng(), pickle.loads(pickle.dumps(EarlierGenerator(np.random.PCG64(1))))],
)
def test_draws_are_those_of_numpy_2_4(rng):
    """The figures come from `default_rng(1)` of NumPy 2.4.6."""
    assert draws(rng) == [2761972161, 11174138932, [[2, 7], [2, 7]], [[147, 157]], 53]


@pytest.mark.parametrize("chances", [[-0.1, 1.1], [0.7, 0.7, 0.1], [np.nan, 1]])
def test_impossible_chances_are_refused(chances):
    with pytest.raises(ValueError, match="pvals"):
        EarlierGenerator(np.random.PCG64(1)).multinomial(5, chances)
