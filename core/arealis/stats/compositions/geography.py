"""The effects that a round's geography gives a composition: nested, spatial, and from its surroundings."""

import numpy as np
from scipy import sparse

from arealis.contracts.estimator import Context
from arealis.numerics import AreaMap, FloatArray, IntArray, divide, interactions, to_shares
from arealis.stats.compositions.composition import Composition

# Fewer larger areas than this cannot show how their composition bears on their parts.
_FEWEST_FOR_COVARIATES = 30
_MOST_COVARIATES = 100


def geographic_maps(composition: Composition, context: Context) -> list[AreaMap]:
    """Return the terms for `fit_shared_effects`; none if the geography joins no areas.

    Each kind of larger area has an effect. Neighbours have two, which reach one step and three steps away.
    """
    areas = composition.areas.index
    maps, surroundings, seen = [], [], set()
    for level, codes in context.memberships(areas).items():
        members = _members(codes)
        pattern = (members @ (members.T @ np.arange(len(areas), dtype=np.float64) ** 1.5)).tobytes()
        if 1 < members.shape[1] < len(areas) and pattern not in seen:
            seen.add(pattern)
            maps.append(AreaMap.of(level, members))
            if members.shape[1] > _FEWEST_FOR_COVARIATES:
                surroundings.append((members, sparse.csr_array(members.T)))
    neighbours = context.adjacency(areas)
    if neighbours is not None and neighbours.nnz:
        # An area counts as much as its average neighbour, whatever the unit of the weights.
        own = divide(neighbours.sum(axis=1), np.diff(neighbours.indptr))
        near = neighbours + sparse.diags_array(np.where(own > 0, own, 1.0))
        near = sparse.csr_array(sparse.diags_array(1 / near.sum(axis=1)) @ near)
        maps += [AreaMap.of("neighbours", near), AreaMap.of("wider neighbourhood", near, near, near)]
        surroundings.append((near, sparse.eye_array(len(areas), format="csr")))
    if surroundings and (covariates := _covariates(composition, surroundings)).size:
        maps.append(AreaMap("surroundings", (covariates,), (covariates**2).sum(axis=1)))
    return maps


def _members(codes: IntArray) -> sparse.csr_array:
    """Return the (areas, larger areas) indicators. An area that lies in none is a larger area by itself."""
    unknown = codes < 0
    codes = np.where(unknown, codes.max() + np.cumsum(unknown), codes)
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def _covariates(
    composition: Composition, surroundings: list[tuple[sparse.csr_array, sparse.csr_array]]
) -> FloatArray:
    """Return principal components of how areas differ from their surroundings, of mean total variance 1.

    People move to nearby areas, so an area tends toward the composition of those around it.
    """
    proxy, sizes = composition.proxy, composition.totals.sizes
    alpha, before = interactions(proxy), proxy.sum(axis=1)

    def growth(now: FloatArray, then: FloatArray) -> FloatArray:
        return np.log(np.where(now > 0, divide(now, then, 1.0), 1.0))[:, None]

    sizes = sizes * before.sum() / sizes.sum()
    columns = [np.log1p(sizes / sizes.mean())[:, None], to_shares(proxy), alpha * growth(sizes, before)]
    for spread, gather in surroundings:
        pooled, now, then, summed, count = (
            spread @ (gather @ values) for values in (proxy, sizes, before, alpha, np.ones((len(alpha), 1)))
        )
        gap = interactions(pooled) - alpha
        columns += [gap, gap**2, gap * alpha, summed / count, growth(now, then)]
    values = np.concatenate(columns, axis=1)
    values -= values.mean(axis=0)
    sd = values.std(axis=0)
    # One extreme area must not decide a slope, nor be moved without limit by it.
    values = divide(values, sd * (sd > 1e-9)).clip(-5, 5)
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    kept = np.flatnonzero(variances > 1e-9)[-_MOST_COVARIATES:]
    # An axis has no sign of its own, and the simulated surveys must not depend on the one it was given.
    axes = axes[:, kept] * np.sign(np.sin(np.arange(1, len(axes) + 1)) @ axes[:, kept])
    return np.asarray(divide(values @ axes, np.sqrt(variances[kept].sum())))
