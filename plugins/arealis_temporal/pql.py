"""The multilevel logistic fit: penalised quasi-likelihood, with REML for the variances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logit

from arealis.numerics import BlockCovariance, BlockData, BlockFit, FloatArray, fit_blocks

# A logistic curve is far from its tangent beyond this distance, so Newton's steps stop there.
_LONGEST_STEP = 2.0
# Newton's method needs under ten steps where a maximum exists; where none does, it never settles.
_REGRESSION_STEPS = 25


@dataclass(frozen=True)
class EffectiveCounts:
    """Effective counts and totals, (areas, periods). A total of 0 marks a cell with no sample."""

    counts: FloatArray
    totals: FloatArray

    def padded(self, cases: FloatArray) -> "EffectiveCounts":
        """Add to each period so many cases, and as many non-cases, spread in proportion to the sample."""
        sizes = self.totals.sum(axis=0)
        added = self.totals * cases / np.where(sizes > 0, sizes, 1)
        return EffectiveCounts(self.counts + added, self.totals + 2 * added)

    def linearised(self, logits: FloatArray, design: FloatArray) -> BlockData:
        """Return the working linear model around these logits."""
        proportions = expit(logits)
        weights = self.totals * proportions * expit(-logits)
        surplus = self.counts - self.totals * proportions
        return BlockData(logits + surplus / np.where(weights > 0, weights, np.inf), weights, design)

    def log_likelihood(self, logits: FloatArray) -> float:
        """Return the binomial log-likelihood."""
        counts, totals = self.counts, self.totals
        ways = gammaln(totals + 1) - gammaln(counts + 1) - gammaln(totals - counts + 1)
        return float(np.sum(ways + counts * logits - totals * np.logaddexp(0, logits)))


@dataclass(frozen=True)
class LogisticFit:
    """The last working linear model, and Laplace's approximation to the counts' marginal likelihood."""

    working: BlockFit
    log_likelihood: float
    iterations: int
    converged: bool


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


def fit_logistic(
    sample: EffectiveCounts,
    design: FloatArray,
    covariance: BlockCovariance,
    logits: FloatArray,
    *,
    max_iterations: int,
    tolerance: float,
) -> LogisticFit:
    """Fit logit(p) = design @ beta + effects, starting from `logits`.

    Each iteration linearises the counts afresh and takes one REML step. The fit has converged when
    the variances have, and no sampled cell's logit moves by more than `tolerance`.
    """
    sampled = sample.totals > 0
    parameters, last_step, pace = None, np.zeros_like(logits), 1.0
    iterations, converged = 0, False
    while not converged and iterations < max_iterations:
        data = sample.linearised(logits, design)
        working = fit_blocks(data, covariance, start=parameters, max_iterations=1, tolerance=tolerance)
        step = np.clip((working.prediction - logits) * sampled, -_LONGEST_STEP, _LONGEST_STEP)
        converged = working.converged and bool(np.abs(step).max() < tolerance)
        # On sparse counts the variances and the logits can chase each other back and forth.
        swung_back = np.vdot(step, last_step) < -0.5 * np.vdot(last_step, last_step)
        pace = pace / 2 if swung_back else min(1.0, pace * 1.25)
        logits = logits + pace * step
        parameters, last_step, iterations = working.parameters, step, iterations + 1
    penalty = np.vdot(working.effects, working.weighted_residuals) + working.log_determinant
    laplace = sample.log_likelihood(working.prediction) - 0.5 * float(penalty)
    return LogisticFit(working, laplace, iterations, converged)
