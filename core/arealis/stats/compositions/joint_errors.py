"""The joint errors of a composition's counts, before and after raking.

Before raking, an area's own errors have a covariance D_a of low rank. Raking to category totals takes
G_a H⁺ s from them, where s is the error of the sums, G_a = N_a J_a, and H = Σ G_a. With V = Var s and C the
covariance of the cells with s, the result is D - C V⁺ C' + (C V⁺ - G H⁺) V (C V⁺ - G H⁺)': two further terms
of as many factors as there are categories.
"""

import numpy as np
from scipy import sparse

from arealis.numerics import FloatArray, IntArray, ShareErrors, divide, group_sums, to_shares
from arealis.numerics.multinomial.errors import raking_inverse, share_change
from arealis.numerics.raking import members
from arealis.stats.compositions.margins import Totals
from arealis_schemas.joint_errors import JointErrors

# How many numbers a term may hold. With no larger areas, few sums are ever formed from them.
_NUMBERS, _NUMBERS_WITH_LARGER_AREAS = 1_000_000, 6_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 4, 32


def count_errors(errors: ShareErrors, totals: Totals, has_larger_areas: bool) -> JointErrors:
    """Return the joint errors of shares times `totals.scale`, with the cells in the order area, category."""
    shares = errors.shares
    raked = totals.counts and totals.categories is not None
    width = (_NUMBERS_WITH_LARGER_AREAS if has_larger_areas else _NUMBERS) // shares.size
    exact = 2 * shares.shape[1] <= width
    joint = _own_errors(errors, totals, raked) if exact else _compact_own_errors(errors, totals, raked)

    common = []
    if errors.coefficients is not None and (exact or has_larger_areas or not raked):
        count = len(errors.coefficients[1])
        if count <= width:
            common.append((errors.coefficient_errors(np.eye(count)), np.inf))
        else:
            draws = int(np.clip(width, _FEWEST_DRAWS, _MOST_DRAWS))
            standard = np.random.default_rng(0).standard_normal((draws, count)) / draws**0.5
            common.append((errors.coefficient_errors(standard), draws))
    if errors.draws is not None:
        common.append((errors.draws / len(errors.draws) ** 0.5, len(errors.draws)))
    for logs, degrees in common:
        loadings = np.moveaxis(totals.scale[:, None] * share_change(shares, logs), 0, -1).copy()
        for rows in members(totals.larger_codes, len(totals.category_variances)) if raked else ():
            loadings[rows] -= _raking_response(shares[rows], totals.sizes[rows], loadings[rows].sum(axis=0))
        joint += JointErrors.shared(loadings.reshape(shares.size, -1), degrees)

    if totals.area_variances.any():
        sizes = totals.area_errors or JointErrors.independent(np.sqrt(totals.area_variances))
        spread = sparse.csr_array((shares.ravel(), _cell_areas(shares), np.arange(shares.size + 1)))
        joint += sizes.mapped(spread)
    return joint


def _own_errors(errors: ShareErrors, totals: Totals, raked: bool) -> JointErrors:
    """Return the errors that each area has apart from the others, and what raking makes of them."""
    shares, scale = errors.shares, totals.scale[:, None]
    # J diag(h) J = diag(q) - qq'/Q + Q(θ - q/Q)(θ - q/Q)', with q = θ²h and Q its sum.
    squares = (scale * shares) ** 2 * errors.diagonal.clip(0)
    root = np.sqrt(squares.sum(axis=1, keepdims=True))
    taken = divide(squares, root)
    added = np.stack([root * shares - taken, scale * share_change(shares, errors.shared)], axis=-1)
    joint = _summing_to_zero(squares) + JointErrors.grouped(added, _cell_areas(shares))
    if not raked:
        return joint

    categories = shares.shape[1]
    removed, restored = np.zeros((2, *shares.shape, categories))
    for code, rows in enumerate(members(totals.larger_codes, len(totals.category_variances))):
        own, sizes = shares[rows], totals.sizes[rows]
        blocks = added[rows] @ added[rows].mT - taken[rows, :, None] * taken[rows, None, :]
        np.einsum("akk->ak", blocks)[...] += squares[rows]
        apart = own - to_shares(sizes @ own)
        summed = blocks.sum(axis=0) + (apart.T * totals.area_variances[rows]) @ apart
        blocks += (own * totals.area_variances[rows, None])[:, :, None] * apart[:, None, :]
        half, inverse_half = _roots(summed + _totals_covariance(own, sizes, totals.category_variances[code]))
        removed[rows] = blocks @ inverse_half
        restored[rows] = removed[rows] - _raking_response(own, sizes, half)
    return joint - _by_larger_area(removed, totals) + _by_larger_area(restored, totals)


def _compact_own_errors(errors: ShareErrors, totals: Totals, raked: bool) -> JointErrors:
    """Approximate `_own_errors` in three numbers a cell, which keep the cells' variances and both margins."""
    shares = errors.shares
    wanted = ShareErrors(shares, errors.diagonal, errors.shared).variance() * totals.scale[:, None] ** 2
    squares = wanted
    for _ in range(8):
        # Toward q - q²/Q = wanted. A cell that holds most of the variance has the least of its q left.
        squares = wanted / (1 - to_shares(squares)).clip(1e-3)
    del wanted
    joint = _summing_to_zero(squares)
    if not raked:
        return joint
    variances = squares * (1 - to_shares(squares))
    sums = group_sums(totals.larger_codes, variances, len(totals.category_variances))
    columns = totals.larger_codes[:, None] * shares.shape[1] + np.arange(shares.shape[1])
    joint -= JointErrors.grouped(divide(variances, np.sqrt(sums)[totals.larger_codes]).ravel(), columns)
    if not totals.category_variances.any():
        return joint
    passed_on = np.zeros((*shares.shape, shares.shape[1]))
    for code, rows in enumerate(members(totals.larger_codes, len(totals.category_variances))):
        own, sizes = shares[rows], totals.sizes[rows]
        half, _ = _roots(_totals_covariance(own, sizes, totals.category_variances[code]))
        passed_on[rows] = _raking_response(own, sizes, half)
    return joint + _by_larger_area(passed_on, totals)


def _summing_to_zero(variances: FloatArray) -> JointErrors:
    """Return independent (areas, categories) errors, given that each area's sum to 0."""
    taken = divide(variances, np.sqrt(variances.sum(axis=1, keepdims=True)))
    independent = JointErrors.independent(np.sqrt(variances))
    return independent - JointErrors.grouped(taken.ravel(), _cell_areas(variances))


def _totals_covariance(shares: FloatArray, sizes: FloatArray, variances: FloatArray) -> FloatArray:
    """Return the covariance of independent category totals, once they are scaled to the area totals."""
    scaling = np.eye(len(variances)) - to_shares(sizes @ shares)[:, None]
    return np.asarray((scaling * variances) @ scaling.T)


def _raking_response(shares: FloatArray, sizes: FloatArray, gaps: FloatArray) -> FloatArray:
    """Return how raking spreads (categories, n) gaps in the totals over cells: (areas, categories, n)."""
    counts = sizes[:, None] * shares
    logs = raking_inverse(shares, counts) @ gaps
    return np.asarray(counts[..., None] * (logs - (shares @ logs)[:, None]))


def _roots(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return R and W, with RR' the covariance, WW' a generalised inverse, and W'R a projection."""
    sd = np.sqrt(np.diag(covariance).clip(0))
    values, vectors = np.linalg.eigh(divide(covariance, np.outer(sd, sd)))
    roots = np.sqrt(np.where(values > 1e-10, values, 0.0))
    return sd[:, None] * vectors * roots, divide(vectors, sd[:, None] * roots)


def _by_larger_area(loadings: FloatArray, totals: Totals) -> JointErrors:
    flat = loadings.reshape(-1, loadings.shape[-1])
    if totals.larger_areas is None:
        return JointErrors.shared(flat)
    return JointErrors.grouped(flat, np.repeat(totals.larger_codes, loadings.shape[1]))


def _cell_areas(table: FloatArray) -> IntArray:
    return np.repeat(np.arange(len(table)), table.shape[1])
