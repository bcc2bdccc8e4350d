"""The multilevel logistic fit: penalised quasi-likelihood (Breslow and Clayton 1993), with REML.

Around logits η with proportions π, a cell's count y of n becomes a linear observation:

    z = η + (y/n − π) / (π(1 − π)),    with weight nπ(1 − π)
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, gammaln, logit, rel_entr

from arealis.numerics import BlockCovariance, BlockData, FloatArray, divide, fit_blocks
from arealis_temporal.fitting import PanelFit
from arealis_temporal.sampling_errors import observed_correlation

# A logistic curve is far from its tangent beyond this distance, so Newton's steps stop there.
_LONGEST_STEP = 2.0
# Newton's method needs under ten steps where a maximum exists; where none does, it never settles.
_REGRESSION_STEPS = 25
REFIT_TOLERANCE = 0.05
"""For cross-validation. After a Newton step this short, the logits are within about 0.001 of their limit."""


@dataclass(frozen=True)
class EffectiveCounts:
    """Effective counts and totals, (areas, periods). A total of 0 marks a cell with no sample.

    `correlation` (periods, periods) is that of an area's sampling errors, if they are not independent.
    """

    counts: FloatArray
    totals: FloatArray
    correlation: FloatArray | None = None

    def padded(self, cases: FloatArray) -> "EffectiveCounts":
        """Add to each period so many cases, and as many non-cases, spread in proportion to the sample."""
        sizes = self.totals.sum(axis=0)
        added = self.totals * cases / np.where(sizes > 0, sizes, 1)
        return replace(self, counts=self.counts + added, totals=self.totals + 2 * added)

    def deflated(self, design_effect: float) -> "EffectiveCounts":
        """Divide the sample by a design effect."""
        return replace(self, counts=self.counts / design_effect, totals=self.totals / design_effect)

    def linearised(self, logits: FloatArray, design: FloatArray) -> BlockData:
        """Return the working linear model around these logits."""
        proportions = expit(logits)
        weights = self.totals * proportions * expit(-logits)
        surplus = self.counts - self.totals * proportions
        return BlockData(logits + divide(surplus, weights), weights, design, self.correlation)

    def log_likelihood(self, logits: FloatArray) -> float:
        """Return the binomial log-likelihood, with correlated deviance residuals made independent."""
        counts, totals = self.counts, self.totals
        ways = gammaln(totals + 1) - gammaln(counts + 1) - gammaln(totals - counts + 1)
        independent = float(np.sum(ways + counts * logits - totals * np.logaddexp(0, logits)))
        if self.correlation is None:
            return independent
        expected = totals * expit(logits)
        deviances = 2 * (rel_entr(counts, expected) + rel_entr(totals - counts, totals * expit(-logits)))
        residuals = (np.sign(counts - expected) * np.sqrt(deviances.clip(0)))[..., None]
        whitened = np.linalg.solve(observed_correlation(self.correlation, totals), residuals)
        return independent - 0.5 * float(np.vdot(residuals, whitened - residuals))


@dataclass(frozen=True)
class LogisticFit:
    """The last working linear model of the `sample`, and the `logits` at which to linearise it next."""

    sample: EffectiveCounts
    working: PanelFit
    logits: FloatArray
    iterations: int
    converged: bool

    @property
    def log_likelihood(self) -> float:
        """Laplace's approximation to the counts' marginal likelihood, for a fit without shared effects."""
        own = self.working.own
        penalty = np.vdot(own.effects, own.weighted_residuals) + own.log_determinant
        return self.sample.log_likelihood(own.prediction) - 0.5 * float(penalty)


def regression_logits(sample: EffectiveCounts, design: FloatArray) -> FloatArray | None:
    """Return the logits of a plain logistic regression, or None if the design separates the counts."""
    sampled = sample.totals > 0
    observed = EffectiveCounts(sample.counts[sampled], sample.totals[sampled])
    rows = design[sampled]
    rows /= np.abs(rows).max(axis=0)
    fitted = np.full(len(rows), logit((observed.counts.sum() + 0.5) / (observed.totals.sum() + 1)))
    for _ in range(_REGRESSION_STEPS):
        data = observed.linearised(fitted, rows)
        weighted = rows.T * data.weights
        try:
            step = rows @ np.linalg.solve(weighted @ rows, weighted @ data.values) - fitted
        except np.linalg.LinAlgError:
            return None
        longest = np.abs(step).max()
        fitted += step / max(1, longest / (2 * _LONGEST_STEP))
        if longest < 1e-3:
            logits = np.zeros(sampled.shape)
            logits[sampled] = fitted
            return logits
    return None


def first_fit(
    sample: EffectiveCounts, design: FloatArray, covariance: BlockCovariance, logits: FloatArray
) -> PanelFit:
    """Return a flat working model with variances to start from."""
    return PanelFit.flat(fit_blocks(sample.linearised(logits, design), covariance, max_iterations=0))


def fit_logistic(
    sample: EffectiveCounts,
    working: PanelFit,
    logits: FloatArray,
    *,
    max_iterations: int,
    tolerance: float,
    keep_variances: bool = False,
) -> LogisticFit:
    """Fit the model of `working` to the sample's logits, starting from its variances and from `logits`.

    Each iteration linearises the counts afresh and improves the variances. The fit has converged when
    the variances have, and no sampled cell's logit moves by more than `tolerance`.
    """
    sampled, design = sample.totals > 0, working.data.design
    last_step, pace, iterations, converged = np.zeros_like(logits), 1.0, 0, False
    while not converged and iterations < max_iterations:
        data = sample.linearised(logits, design)
        if keep_variances:
            working = working.with_data(data)
        else:
            working = working.refitted(data, max_iterations=1, tolerance=tolerance)
        step = np.clip((working.prediction - logits) * sampled, -_LONGEST_STEP, _LONGEST_STEP)
        converged = working.converged and bool(np.abs(step).max() < tolerance)
        # On sparse counts the variances and the logits can chase each other back and forth.
        swung_back = np.vdot(step, last_step) < -0.5 * np.vdot(last_step, last_step)
        pace = pace / 2 if swung_back else min(1.0, pace * 1.25)
        logits, last_step, iterations = logits + pace * step, step, iterations + 1
    return LogisticFit(sample, working, logits, iterations, converged)
