"""Populations and samples of compositions, on arrays."""

import numpy as np

from arealis.numerics import FloatArray, IntArray, divide, to_shares
from arealis_spree.options import Sampling

# NumPy's hypergeometric generator takes fewer than 10⁹ persons.
MOST_PERSONS = 10**8


def add_cell_effects(shares: FloatArray, variances: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return (areas, categories) shares after normal cell effects, centred so that their means stay put."""
    effects = np.sqrt(variances) * rng.standard_normal(shares.shape) - (1 - 2 * shares) * variances / 2
    return to_shares(shares * np.exp(effects))


def draw_sample(
    persons: IntArray, sizes: FloatArray, sampling: Sampling, rng: np.random.Generator
) -> FloatArray:
    """Sample (..., categories) persons without replacement: `sizes` (...), on average if `poisson`.

    An effective sample size need not be whole: the nearest whole sample is drawn, and scaled to it.
    """
    left = persons.sum(axis=-1)
    whole = np.minimum(np.where(sizes > 0, np.maximum(np.rint(sizes), 1), 0).astype(np.int64), left)
    scale = (np.minimum(sizes, left) / np.maximum(whole, 1))[..., None]
    if sampling == "poisson":
        return np.asarray(rng.binomial(persons, (whole / np.maximum(left, 1))[..., None]) * scale)
    counts = np.empty(persons.shape)
    for category in range(persons.shape[-1]):
        left = left - persons[..., category]
        counts[..., category] = taken = rng.hypergeometric(persons[..., category], left, whole)
        whole = whole - taken
    return np.asarray(counts * scale)


def draw_effective_counts(persons: IntArray, sizes: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Sample (..., categories) persons at an effective size for each cell, and return sizes times shares."""
    expected = to_shares(persons.astype(np.float64)) * sizes
    total = expected.sum(axis=-1, keepdims=True)
    whole = np.ceil(total)
    return np.asarray(
        rng.multinomial(whole[..., 0].astype(np.int64), to_shares(expected)) * divide(total, whole)
    )


def draw_totals(totals: FloatArray, variances: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return estimates of totals, with the given variances. They are gamma, and so never negative."""
    uncertain = (variances > 0) & (totals > 0)
    shapes = np.where(uncertain, totals**2 / np.where(uncertain, variances, 1.0), 1.0)
    return np.where(uncertain, totals * np.maximum(rng.gamma(shapes) / shapes, 1e-6), totals)
