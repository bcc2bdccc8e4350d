"""The fixed part of a multinomial model for compositions, without a design matrix.

Each category's log share is linear in a few features of the area. Sums over areas are accumulated from
the features in blocks. The methods that the fit calls take tables as (replicates, categories, areas):
with areas last, NumPy's inner loops are long.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Structure = Literal["common", "category", "full"]

# Numbers in one block of work: 2 MB, which stays in cache.
_BLOCK = 2**18
# A coefficient with this prior variance is free to seven digits, yet stays finite with no data.
FREE = 1e6


@dataclass(frozen=True)
class MultinomialDesign:
    """Log shares `offset[k, a] + Σ_f features[k, f, a] · (basis[k, f] @ coefficients)`, up to a constant."""

    features: FloatArray
    """(categories or 1, features, areas)."""
    basis: FloatArray
    """(categories, features, coefficients). It holds the constraints that identify the model."""
    offset: FloatArray
    """(categories, areas). Minus infinity marks a structural zero."""
    prior_variances: FloatArray
    """(coefficients,): normal priors about 0."""
    families: NDArray[np.intp]
    """(coefficients,): 0, or the number of a family whose prior variances the fit rescales together."""

    def slopes(self, coefficients: FloatArray) -> FloatArray:
        """Return each category's coefficient of each feature, (..., categories, features)."""
        return np.asarray(np.matvec(self.basis, coefficients[..., None, :]))

    def linear(self, coefficients: FloatArray) -> FloatArray:
        """Return the predictor less its offset, (..., categories, areas)."""
        slopes = self.slopes(coefficients)
        if len(self.features) == 1:
            return slopes @ self.features[0]
        return np.asarray(np.vecmat(slopes, self.features))

    def project(self, table: FloatArray) -> FloatArray:
        """Return X' table, (..., coefficients), for a table (..., categories, areas)."""
        sums = table @ self.features[0].T if len(self.features) == 1 else np.matvec(self.features, table)
        return np.asarray(np.vecmat(sums.reshape(*table.shape[:-2], -1), self._flat_basis))

    def information(self, weights: FloatArray, mix: FloatArray) -> FloatArray:
        """Return Σ_a X_a' (diag w_a - w_a w_a' / Σw_a) X_a, (replicates, coefficients, coefficients).

        `mix` is `weights` scaled to sum to 1 in each area.
        """
        categories, width, _ = self.basis.shape
        size = categories * width
        total = np.zeros((len(weights), size, size))
        within = np.zeros((len(weights), categories, width, width))
        root = np.sqrt(weights * mix)
        for replicates, areas in self._blocks(len(weights)):
            features = self.features[..., areas]
            within[replicates] += (features * weights[replicates, :, None, areas]) @ features.mT
            spread = features * root[replicates, :, None, areas]
            spread = spread.reshape(len(spread), size, -1)
            total[replicates] -= spread @ spread.mT
        np.einsum("rkfkg->rkfg", total.reshape(-1, categories, width, categories, width))[...] += within
        return self._flat_basis.T @ total @ self._flat_basis

    def contrast_variance(self, covariance: FloatArray, mix: FloatArray) -> FloatArray:
        """Return the variance of each cell's predictor less its area's `mix`-weighted mean predictor."""
        categories, width, _ = self.basis.shape
        full = self._flat_basis @ covariance @ self._flat_basis.T
        within = np.einsum("rkfkg->rkfg", full.reshape(-1, categories, width, categories, width)).copy()
        variance = np.empty(mix.shape)
        for replicates, areas in self._blocks(len(mix)):
            features, part = self.features[..., areas], mix[replicates, :, areas]
            mean = features * part[:, :, None, :]
            pulled = (full[replicates] @ mean.reshape(len(mean), categories * width, -1)).reshape(mean.shape)
            features = np.broadcast_to(features, mean.shape[1:])
            with_mean = np.einsum("kfa,rkfa->rka", features, pulled)
            own = np.einsum("kfa,rkfa->rka", features, within[replicates] @ features)
            variance[replicates, :, areas] = own - 2 * with_mean + (part * with_mean).sum(1, keepdims=True)
        return np.maximum(variance, 0.0)

    def dense(self) -> FloatArray:
        """Return the design matrix, (areas, categories, coefficients). It is large for the full structure."""
        return np.moveaxis(self.features.mT @ self.basis, 1, 0)

    @property
    def _flat_basis(self) -> FloatArray:
        return self.basis.reshape(-1, self.basis.shape[-1])

    def _blocks(self, replicates: int) -> Iterator[tuple[slice, slice]]:
        areas = self.features.shape[-1]
        span = max(256, _BLOCK // len(self._flat_basis))
        together = max(1, span // areas)
        for first in range(0, replicates, together):
            for start in range(0, areas, span):
                yield slice(first, first + together), slice(start, start + span)


def contrasts(categories: int) -> FloatArray:
    """Return (categories, categories - 1) orthonormal columns that each sum to 0."""
    steps = np.arange(1, categories)
    helmert = np.triu(np.ones((categories, categories - 1))) - np.eye(categories, categories - 1, -1) * steps
    return np.asarray(helmert / np.sqrt(steps * (steps + 1)))


def structure_design(
    proxies: Sequence[FloatArray], structure: Structure, allowed: NDArray[np.bool_] | None = None
) -> MultinomialDesign:
    """Return the design λ + Σ f(α) for the (areas, categories) interactions α of one or more proxies.

    `common` is f = βα, `category` is f_k = β_k α_k, and `full` is f = αB with the rows and columns of B
    summing to 0. Cells that are not `allowed` are structural zeros. The first categories - 1
    coefficients are contrasts of λ, and each proxy's follow in turn. In `slopes`, feature 0 is λ, and
    each proxy has one feature (β_k) or, for `full`, one per category (B transposed).
    """
    areas, categories = proxies[0].shape
    centred = contrasts(categories)
    if structure == "full":
        features = np.concatenate([np.ones((1, areas)), *(alpha.T for alpha in proxies)])[None]
        block = np.einsum("ki,fj->kfij", centred, centred).reshape(categories, categories, -1)
    else:
        features = np.stack([np.ones((categories, areas)), *(alpha.T for alpha in proxies)], axis=1)
        block = np.ones((categories, 1, 1)) if structure == "common" else np.eye(categories)[:, None, :]
    basis = stack_bases([centred[:, None, :], *[block] * len(proxies)])
    offset = np.zeros((categories, areas)) if allowed is None else np.where(allowed.T, 0.0, -np.inf)
    count = basis.shape[-1]
    return MultinomialDesign(
        np.ascontiguousarray(features),
        basis,
        np.ascontiguousarray(offset),
        np.full(count, FREE),
        np.zeros(count, np.intp),
    )


def stack_bases(blocks: Sequence[FloatArray]) -> FloatArray:
    """Join (categories, features, coefficients) bases that have their own features and coefficients."""
    ends = np.cumsum([block.shape[1:] for block in blocks], axis=0)
    basis = np.zeros((len(blocks[0]), *ends[-1]))
    for block, (feature, coefficient) in zip(blocks, ends, strict=True):
        basis[:, feature - block.shape[1] : feature, coefficient - block.shape[2] : coefficient] = block
    return basis
