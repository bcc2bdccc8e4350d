"""The fixed part of a multinomial model for compositions, without a design matrix.

Each category's log share is linear in a few features of the area. Sums over areas are accumulated from
the features in blocks. The methods that the fit calls take tables as (replicates, categories, areas):
with areas last, NumPy's inner loops are long.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from arealis.numerics.arrays import BoolArray, FloatArray, IntArray

Structure = Literal["common", "category", "full"]

# Numbers in one block of work: 2 MB, which stays in cache.
_BLOCK = 2**18
# A coefficient with this prior variance is free to seven digits, yet stays finite with no data.
_FREE = 1e6
# The information takes about this many multiplications before it outweighs the rest of a whole run.
_COSTLY = 1e9
# Cells in one block of elementwise work, whose twenty or so arrays then stay in cache.
_BLOCK_CELLS = 2**15


@dataclass(frozen=True)
class MultinomialTerm:
    """One term of the log shares."""

    values: FloatArray
    """(areas, categories); or (areas, 1), which has an effect on each category, summing to 0."""
    structure: Structure = "category"
    """`common` is β·x, `category` is β_k·x_k, and `full` is xB with B's rows and columns summing to 0."""
    prior_variance: float = _FREE
    """Of each coefficient, about 0."""
    learned: bool = False
    """Whether the fit rescales that variance to suit the data, by empirical Bayes."""


@dataclass(frozen=True)
class MultinomialDesign:
    """Log shares `offset[k, a] + Σ_f feature_f[k, a] · (basis[k, f] @ coefficients)`, up to a constant."""

    shared: FloatArray
    """(features, areas): the features that all categories have in common. They come first."""
    own: FloatArray
    """(categories, features, areas)."""
    basis: FloatArray
    """(categories, features, coefficients). It holds the constraints that identify the model."""
    offset: FloatArray
    """(categories, areas). Minus infinity marks a structural zero."""
    prior_variances: FloatArray
    """(coefficients,)."""
    families: IntArray
    """(coefficients,): 0, or the number of the term whose prior variances are learned together."""
    positions: tuple[slice, ...]
    """Each term's features. `common` and `category` terms on the same array share theirs."""

    @classmethod
    def of(cls, terms: Sequence[MultinomialTerm], offset: FloatArray) -> "MultinomialDesign":
        """Return the design of an intercept-free sum of terms and an (areas, categories) offset."""
        areas, categories = offset.shape
        is_shared = [term.structure == "full" or term.values.shape[1] == 1 for term in terms]
        shared = [term.values.T for term, among in zip(terms, is_shared, strict=True) if among]
        own = {id(t.values): t.values.T for t, among in zip(terms, is_shared, strict=True) if not among}
        width, used = sum(map(len, shared)), 0
        positions, bases = [], []
        for term, among in zip(terms, is_shared, strict=True):
            block = _basis(term, categories)
            first = used if among else width + list(own).index(id(term.values))
            used += among * block.shape[1]
            positions.append(slice(first, first + block.shape[1]))
            bases.append(np.zeros((categories, width + len(own), block.shape[2])))
            bases[-1][:, positions[-1]] = block
        counts = [basis.shape[2] for basis in bases]
        own_features = np.empty((categories, len(own), areas))
        for position, values in enumerate(own.values()):
            own_features[:, position] = values
        return cls(
            shared=np.ascontiguousarray(np.concatenate([np.empty((0, areas)), *shared])),
            own=own_features,
            basis=np.concatenate(bases, axis=2),
            offset=np.ascontiguousarray(offset.T),
            prior_variances=np.repeat([term.prior_variance for term in terms], counts),
            families=np.repeat([term.learned * (i + 1) for i, term in enumerate(terms)], counts),
            positions=tuple(positions),
        )

    def subset(self, areas: IntArray | slice) -> "MultinomialDesign":
        """Return the design of some of the areas."""
        return replace(
            self, shared=self.shared[:, areas], own=self.own[..., areas], offset=self.offset[:, areas]
        )

    @property
    def is_costly(self) -> bool:
        """Whether the information takes long enough to be worth approximating."""
        return bool(self.offset.shape[1] * len(self._flat_basis) ** 2 > _COSTLY)

    def slopes(self, coefficients: FloatArray) -> FloatArray:
        """Return each category's coefficient of each feature, (..., categories, features)."""
        return np.asarray(np.matvec(self.basis, coefficients[..., None, :]))

    def linear(self, coefficients: FloatArray) -> FloatArray:
        """Return the predictor less its offset, (..., categories, areas)."""
        slopes = self.slopes(coefficients)
        split = len(self.shared)
        return np.asarray(
            slopes[..., :split] @ self.shared + np.einsum("...kf,kfa->...ka", slopes[..., split:], self.own)
        )

    def project(self, table: FloatArray) -> FloatArray:
        """Return X' table, (..., coefficients), for a table (..., categories, areas)."""
        sums = np.concatenate([table @ self.shared.T, np.matvec(self.own, table)], axis=-1)
        return np.asarray(np.vecmat(sums.reshape(*table.shape[:-2], -1), self._flat_basis))

    def information(self, weights: FloatArray, mix: FloatArray, *, exact: bool = True) -> FloatArray:
        """Return Σ_a X_a' (diag w_a - w_a w_a' / Σw_a) X_a, (replicates, coefficients, coefficients).

        `mix` is `weights` scaled to sum to 1 in each area. Unless `exact`, it has about six digits.
        """
        return self.reduced(self.feature_products(weights, mix, exact=exact))

    def feature_products(self, weights: FloatArray, mix: FloatArray, *, exact: bool = True) -> FloatArray:
        """Return the information of the slopes. It adds up over areas, and `reduced` takes the sum."""
        categories, width, _ = self.basis.shape
        size, kind = categories * width, _kind(exact)
        total = np.zeros((len(weights), size, size))
        within = np.zeros((len(weights), categories, width, width))
        root, weights = np.sqrt(weights * mix).astype(kind, copy=False), weights.astype(kind, copy=False)
        for replicates, areas, features in self._blocks(len(weights), kind):
            within[replicates] += (features * weights[replicates, :, None, areas]) @ features.mT
            spread = features * root[replicates, :, None, areas]
            spread = spread.reshape(len(spread), size, -1)
            total[replicates] -= spread @ spread.mT
        np.einsum("rkfkg->rkfg", total.reshape(-1, categories, width, categories, width))[...] += within
        return total

    def reduced(self, products: FloatArray) -> FloatArray:
        """Return the information of the coefficients, from that of the slopes."""
        return self._flat_basis.T @ products @ self._flat_basis

    def contrast_variance(self, covariance: FloatArray, mix: FloatArray, *, exact: bool = True) -> FloatArray:
        """Return the variance of each cell's predictor less its area's `mix`-weighted mean predictor."""
        categories, width, _ = self.basis.shape
        kind = _kind(exact)
        full = (self._flat_basis @ covariance @ self._flat_basis.T).astype(kind, copy=False)
        within = np.einsum("rkfkg->rkfg", full.reshape(-1, categories, width, categories, width)).copy()
        variance = np.empty(mix.shape)
        for replicates, areas, features in self._blocks(len(mix), kind):
            part = mix[replicates, :, areas].astype(kind, copy=False)
            mean = features * part[:, :, None, :]
            pulled = (full[replicates] @ mean.reshape(len(mean), categories * width, -1)).reshape(mean.shape)
            with_mean = np.einsum("kfa,rkfa->rka", features, pulled)
            own = np.einsum("kfa,rkfa->rka", features, within[replicates] @ features)
            variance[replicates, :, areas] = own - 2 * with_mean + (part * with_mean).sum(1, keepdims=True)
        return np.maximum(variance, 0.0, out=variance)

    def dense(self) -> FloatArray:
        """Return the design matrix, (areas, categories, coefficients). It is large for the full structure."""
        return np.moveaxis(self._features(slice(None)).mT @ self.basis, 1, 0)

    @property
    def _flat_basis(self) -> FloatArray:
        return self.basis.reshape(-1, self.basis.shape[-1])

    def _features(self, areas: slice, kind: DTypeLike = np.float64) -> FloatArray:
        shared = self.shared[:, areas]
        return np.concatenate(
            [np.broadcast_to(shared, (len(self.own), *shared.shape)), self.own[..., areas]],
            axis=1,
            dtype=kind,
        )

    def _blocks(self, replicates: int, kind: DTypeLike) -> Iterator[tuple[slice, slice, FloatArray]]:
        count = self.offset.shape[1]
        span = max(256, _BLOCK * 8 // np.dtype(kind).itemsize // len(self._flat_basis))
        together = max(1, span // count)
        for start in range(0, count, span):
            areas = slice(start, start + span)
            features = self._features(areas, kind)
            for first in range(0, replicates, together):
                yield slice(first, first + together), areas, features


def area_blocks(areas: int, categories: int) -> list[slice]:
    """Split a table's areas into blocks for elementwise work. A small table is one block."""
    span = max(_BLOCK_CELLS // categories, 256)
    return [slice(first, first + span) for first in range(0, areas, span)]


def structure_design(
    proxies: Sequence[FloatArray], structure: Structure, allowed: BoolArray | None = None
) -> MultinomialDesign:
    """Return the design λ + Σ f(α) for the (areas, categories) interactions α of one or more proxies.

    Cells that are not `allowed` are structural zeros. The first categories - 1 coefficients are
    contrasts of λ, and each proxy's follow in turn. In `slopes`, feature 0 is λ, and each proxy has one
    feature (β_k) or, for `full`, one per category (B transposed).
    """
    intercept = MultinomialTerm(np.ones((len(proxies[0]), 1)))
    offset = np.zeros(proxies[0].shape) if allowed is None else np.where(allowed, 0.0, -np.inf)
    return MultinomialDesign.of(
        [intercept, *(MultinomialTerm(alpha.view(), structure) for alpha in proxies)], offset
    )


def _kind(exact: bool) -> Any:
    return np.float64 if exact else np.float32


def _basis(term: MultinomialTerm, categories: int) -> FloatArray:
    """Return a term's (categories, features, coefficients) map from its coefficients to its slopes."""
    steps = np.arange(1, categories)
    helmert = np.triu(np.ones((categories, categories - 1))) - np.eye(categories, categories - 1, -1) * steps
    contrasts: FloatArray = helmert / np.sqrt(steps * (steps + 1))
    if term.values.shape[1] == 1:
        return contrasts[:, None, :]
    if term.structure == "full":
        return np.asarray(np.einsum("ki,fj->kfij", contrasts, contrasts).reshape(categories, categories, -1))
    # Two categories have mirror-image interactions, which cannot tell two slopes apart.
    if term.structure == "common" or categories == 2:
        return np.ones((categories, 1, 1))
    return np.eye(categories)[:, None, :]
