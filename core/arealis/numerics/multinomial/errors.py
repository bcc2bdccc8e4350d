"""The error of a multinomial model's shares, before and after they are raked to category totals.

Raking removes whatever part of the errors adds up over the areas. To first order, an area's shares err
by ε_a - J_a c, where J_a = diag θ_a - θ_a θ_a' and c solves (Σ N_a J_a) c = Σ N_a ε_a - (totals' error).
"""

from dataclasses import dataclass

import numpy as np

from arealis.numerics.arrays import FloatArray, IntArray, divide
from arealis.numerics.logratios import to_shares
from arealis.numerics.multinomial.design import MultinomialDesign, area_blocks
from arealis.numerics.multinomial.model import MultinomialFit
from arealis.numerics.raking import members


def effect_posterior(fit: MultinomialFit) -> tuple[FloatArray, FloatArray]:
    """Return h and u, each (areas, categories): given the parameters, Cov v_a = diag(h_a) + u_a u_a'."""
    kept = 1 / (1 + fit.sample_sizes[..., None] * fit.shares * fit.effect_variances)
    total = fit.sample_sizes[..., None] * (fit.shares * kept).sum(axis=-1, keepdims=True)
    return fit.effect_variances * kept, divide(1 - kept, np.sqrt(total))


@dataclass(frozen=True)
class ShareErrors:
    """What is unknown about a table of shares before raking. Tables are (areas, categories)."""

    shares: FloatArray
    diagonal: FloatArray
    shared: FloatArray
    """With `diagonal`: an area's log shares err with covariance diag(h) + uu', apart from other areas."""
    coefficients: tuple[MultinomialDesign, FloatArray, FloatArray] | None = None
    """The design, its coefficients' covariance, and each cell's weight on the model."""
    draws: FloatArray | None = None
    """(draws, areas, categories): simulated errors of the log shares, of a kind that areas have in common."""

    def variance(self, *, exact: bool = True) -> FloatArray:
        """Return each share's variance without raking. Unless `exact`, it has about five digits."""
        total = np.empty(self.shares.shape)
        for areas in area_blocks(len(total), self.shares.shape[1]):
            shares, diagonal = self.shares[areas], self.diagonal[areas]
            others = (shares**2 * diagonal).sum(axis=1, keepdims=True)
            total[areas] = shares**2 * (diagonal * (1 - 2 * shares) + others)
            total[areas] += share_change(shares, self.shared[areas]) ** 2
            if self.draws is not None:
                total[areas] += (share_change(shares, self.draws[:, areas]) ** 2).mean(axis=0)
        if self.coefficients is not None:
            design, covariance, kept = self.coefficients
            moved = self.shares * kept
            mix = np.ascontiguousarray(to_shares(moved).T)
            total += moved**2 * design.contrast_variance(covariance[None], mix[None], exact=exact)[0].T
        return np.maximum(total, 0.0, out=total)

    def coefficient_errors(self, standard: FloatArray) -> FloatArray:
        """Return the log shares' errors, (n, areas, categories), for (n, coefficients) standard errors."""
        if self.coefficients is None:
            return np.zeros((0, *self.shares.shape))
        design, covariance, kept = self.coefficients
        linear = design.linear(standard @ np.linalg.cholesky((covariance + covariance.T) / 2).T).mT
        return np.asarray(kept * (linear - (to_shares(self.shares * kept) * linear).sum(-1, keepdims=True)))

    def raking_change(
        self,
        sizes: FloatArray,
        larger_areas: IntArray,
        size_variances: FloatArray,
        total_variances: FloatArray,
    ) -> FloatArray:
        """Return what raking within each larger area adds to `variance`; it is mostly negative.

        `sizes`, their variances and `larger_areas` are (areas,); the category totals' variances are
        (larger areas, categories). Category totals are taken to be scaled to the sum of the sizes.
        """
        change = np.zeros(self.shares.shape)
        for rows, noise in zip(members(larger_areas, len(total_variances)), total_variances, strict=True):
            areas = slice(None) if len(total_variances) == 1 else rows
            change[areas] = self._change(areas, sizes[areas, None], size_variances[areas, None], noise)
        return change

    def _change(
        self, areas: IntArray | slice, sizes: FloatArray, size_variances: FloatArray, noise: FloatArray
    ) -> FloatArray:
        shares, diagonal = self.shares[areas], self.diagonal[areas]
        counts = sizes * shares
        totals = counts.sum(axis=0)
        inverse = raking_inverse(shares, counts)

        # The covariance of the summed errors, and each cell's covariance with its own correction.
        shared, squares = share_change(shares, self.shared[areas]), counts**2 * diagonal
        across = squares.T @ shares
        summed = np.diag(squares.sum(axis=0)) - across - across.T + (sizes * shared).T @ (sizes * shared)
        summed += (shares * squares.sum(axis=1, keepdims=True)).T @ shares
        own = _quadratic(shares, inverse) * diagonal - share_change(
            shares, share_change(shares, diagonal * shares) @ inverse
        )
        cross = sizes * (shares * own + shared * share_change(shares, shared @ inverse))

        overall = to_shares(totals)
        scaling = np.eye(len(totals)) - overall[:, None]
        summed += (scaling * noise) @ scaling.T + ((shares - overall) * size_variances).T @ (shares - overall)
        if self.coefficients is not None:
            design, covariance, kept = self.coefficients
            design, moved = design.subset(areas), shares * kept[areas]
            mix, units = np.ascontiguousarray(to_shares(moved).T), np.eye(len(totals))
            slopes = np.array(
                [
                    design.project((units[k, :, None] - mix) * (sizes[:, 0] * moved[:, k]))
                    for k in range(len(totals))
                ]
            )
            summed += slopes @ covariance @ slopes.T
            for k, coefficients in enumerate(inverse @ slopes @ covariance):
                linear = design.linear(coefficients)
                cross += (
                    moved * (linear - (mix * linear).sum(axis=0)).T * shares * (units[k] - shares[:, k, None])
                )
        change = _quadratic(shares, inverse @ summed @ inverse) - 2 * cross
        draws = () if self.draws is None else self.draws
        for draw in draws:
            before = share_change(shares, draw[areas])
            after = before - share_change(shares, (sizes * before).sum(axis=0) @ inverse)
            change += (after**2 - before**2) / len(draws)
        return change


def raking_inverse(shares: FloatArray, counts: FloatArray) -> FloatArray:
    """Return (Σ N_a J_a)⁺, which turns a gap in the category totals into the log factors that close it."""
    totals = counts.sum(axis=0)
    scale = divide(1.0, np.sqrt(np.outer(totals, totals)))
    values, vectors = np.linalg.eigh((np.diag(totals) - counts.T @ shares) * scale)
    return np.asarray((vectors * divide(1.0, values * (values > 1e-10))) @ vectors.T * scale)


def share_change(shares: FloatArray, logs: FloatArray) -> FloatArray:
    """Return J_a x_a: how shares move with their logs."""
    return np.asarray(shares * (logs - (shares * logs).sum(axis=-1, keepdims=True)))


def _quadratic(shares: FloatArray, matrix: FloatArray) -> FloatArray:
    """Return the diagonal of J_a · matrix · J_a."""
    pulled = shares @ matrix
    return np.asarray(
        shares**2 * (np.diag(matrix) - 2 * pulled + (shares * pulled).sum(axis=1, keepdims=True))
    )
