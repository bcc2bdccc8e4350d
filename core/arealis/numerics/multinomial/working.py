"""The linear model that stands in for the multinomial likelihood during one step of a fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics.arrays import FloatArray
from arealis.numerics.logratios import softmax, to_shares

# No step moves a log share further than its linearisation can be trusted.
_LONGEST_STEP = 2.0


@dataclass(frozen=True)
class WorkingModel:
    """Working log shares z, with each area's level and cell effects integrated out.

    What remains has the precision P = diag(weights) - weights · mix' in each area. Tables are (replicates,
    categories, areas).
    """

    shares: FloatArray
    sizes: FloatArray
    weights: FloatArray
    mix: FloatArray
    data: FloatArray
    """Pz."""
    shift: FloatArray | float
    """What turns the modes of the cell effects into means."""
    mean_scale: bool

    @classmethod
    def at(
        cls, logs: FloatArray, counts: FloatArray, offset: FloatArray, prior: FloatArray, mean_scale: bool
    ) -> Self:
        """Linearise about `logs`, for cell effects with the variances `prior`."""
        shares = softmax(logs + offset, axis=1)
        sizes = counts.sum(axis=1, keepdims=True)
        weights = shares * sizes
        data = weights * (logs - 1) + counts
        shift: FloatArray | float = 0.0
        if prior.any():
            kept = 1 / (1 + weights * prior)
            if mean_scale:
                # Effects of variance d raise a log mean share by (1 - 2θ)d/2. The prior's rise is taken off
                # and the posterior's added, so that the synthetic and the fitted shares are both means.
                shift = (0.5 - shares) * prior * (kept - 1)
                data -= weights * shift
            weights *= kept
            data *= kept
        mix = to_shares(weights, axis=1)
        data -= mix * data.sum(axis=1, keepdims=True)
        return cls(shares, sizes, weights, mix, data, shift, mean_scale)

    def contrast(self, logs: FloatArray) -> FloatArray:
        """Return log shares less their weighted mean in each area."""
        return np.asarray(logs - np.einsum("...ka,...ka->...a", self.mix, logs)[..., None, :])

    def precision(self, logs: FloatArray) -> FloatArray:
        """Return P · logs."""
        product = self.contrast(logs)
        product *= self.weights
        return product

    def move(self, logs: FloatArray, target: FloatArray) -> FloatArray:
        """Move `logs` toward `target` in place, and return each replicate's longest distance from it."""
        step = target - logs
        step -= np.einsum("rka,rka->ra", self.shares, step)[:, None]
        distance = np.abs(step)
        if self.shares.min() <= 1e-12:
            # A cell whose share has all but vanished may go on falling without holding up the fit.
            distance *= ((self.shares > 1e-12) | (step > 0)) & (self.shares > 0)
        longest = distance.max(axis=1, keepdims=True)
        step *= _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        logs += step
        return np.asarray(longest.max(axis=(1, 2)))

    def surprise(self, residuals: FloatArray, leverage: FloatArray, predicted: FloatArray) -> FloatArray:
        """Return each cell's squared weighted residual less its expectation: twice its variance's score.

        `predicted` are the log shares without cell effects, and `leverage` is their contrasts' variance.
        """
        own = self.weights * (1 - self.mix)
        surprise = residuals**2 - own + self.weights**2 * leverage
        if self.mean_scale:
            # Together these terms make a sample of one say nothing about the variances, as it should.
            surprise -= residuals * (1 - 2 * softmax(predicted, axis=1))
            surprise += (self.sizes * self.shares * (1 - self.shares) - own) / np.maximum(self.sizes, 1.0)
        return np.asarray(surprise)
