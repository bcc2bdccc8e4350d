"""The multinomial model for compositions, with fixed effects alone or with an effect for each cell.

Shares are softmax(Xβ + v). Fixed effects are fitted by maximum likelihood, and mixed effects by
penalised quasi-likelihood with REML. An area's own level is conditioned out, which leaves its precision
diagonal plus rank one, so no step builds a matrix per area. Inside, tables are (replicates, categories,
areas).
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from arealis.numerics.arrays import BoolArray, FloatArray, IntArray
from arealis.numerics.logratios import softmax, to_shares
from arealis.numerics.multinomial.design import MultinomialDesign
from arealis.numerics.multinomial.variances import EffectVariances, learned_priors
from arealis.numerics.multinomial.working import WorkingModel

# No step moves a log variance further than its linearisation can be trusted.
_LONGEST_VARIANCE_STEP = 1.0
# Beyond this variance, the correction from modes to means feeds on itself, and the fit has failed.
_RUNAWAY_VARIANCE = 1000.0


@dataclass(frozen=True)
class MultinomialFit:
    """A fitted model. Every field has the leading replicate axis of the counts, if they had one."""

    shares: FloatArray
    """(areas, categories): softmax(Xβ + v)."""
    synthetic: FloatArray
    """(areas, categories): softmax(Xβ)."""
    effects: FloatArray
    """(areas, categories): v."""
    effect_variances: FloatArray
    """(areas, categories): the prior variance of v; 0 for fixed effects."""
    sample_sizes: FloatArray
    """(areas,)."""
    coefficients: FloatArray
    covariance: FloatArray
    """Of the coefficients."""
    prior_variances: FloatArray
    """Of the coefficients, as rescaled."""
    variance_parameters: FloatArray
    """As `EffectVariances` orders them; empty for fixed effects."""
    variance_covariance: FloatArray
    converged: BoolArray
    iterations: IntArray

    def select(self, index: Any) -> "MultinomialFit":
        """Return the fit of the replicates at `index`; None gives a lone fit a replicate axis."""
        return MultinomialFit(*(np.asarray(getattr(self, field.name))[index] for field in fields(self)))


@dataclass
class _State:
    """What one iteration hands to the next."""

    logs: FloatArray
    prior_variances: FloatArray
    parameters: FloatArray
    last_move: FloatArray
    relaxation: FloatArray
    leverage: FloatArray
    """The variance of each cell's fixed part, for REML."""


def fit_multinomial(
    counts: FloatArray,
    design: MultinomialDesign,
    variances: EffectVariances | None = None,
    *,
    start: MultinomialFit | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
) -> MultinomialFit:
    """Fit (areas, categories) counts, or a batch (replicates, areas, categories) that shares a design.

    Counts need not be whole: divide them by a dispersion or design effect first. An area with no counts
    gets its synthetic shares. Without `variances` there are no cell effects. `start` is an earlier fit
    of the same model. The fit has converged when no log share or variance moves by more than
    `tolerance`; the caller must look at `converged`.
    """
    table = np.ascontiguousarray(counts.reshape(-1, *counts.shape[-2:]).mT, dtype=np.float64)
    state = _starting_state(table, design, variances, start)
    active, change = np.arange(len(table)), np.ones(len(table))
    finished: list[tuple[IntArray, MultinomialFit]] = []
    for iteration in range(1, max_iterations + 1):
        # The leverages are the dearest part of a step, yet touch the fit only by coefficients / cells.
        renew = float(np.nanmax(change)) * len(design.families) / table[0].size > tolerance
        change, found = _iterate(table, design, variances, state, renew or iteration <= 2)
        done = (change <= tolerance) | ~np.isfinite(change) | (iteration == max_iterations)
        if done.any():
            pick = slice(None) if done.all() else done
            status = (change <= tolerance)[pick], np.full(done.sum(), iteration)
            finished.append((active[pick], _collect(table, design, state, found, pick, *status)))
            if done.all():
                break
            active, table = active[~done], table[~done]
            state = _State(*(getattr(state, field.name)[~done] for field in fields(state)))
        del found
    fit = _in_order(finished)
    return fit.select(0) if counts.ndim == 2 else fit


def multinomial_deviance(counts: FloatArray, shares: FloatArray) -> FloatArray:
    """Return the deviance of (..., areas, categories) counts; the Poisson model's is the same."""
    expected = counts.sum(axis=-1, keepdims=True) * shares
    ratio = np.where(counts > 0, counts, 1.0) / np.where(counts > 0, np.maximum(expected, 1e-300), 1.0)
    return np.asarray(2 * (counts * np.log(ratio)).sum(axis=(-2, -1)))


def _starting_state(
    table: FloatArray,
    design: MultinomialDesign,
    variances: EffectVariances | None,
    start: MultinomialFit | None,
) -> _State:
    if start is None:
        # The data themselves, as in any GLM, with a few units of the overall shares to fill the zeros.
        overall = to_shares(table.sum(axis=2, keepdims=True) + 0.5, axis=1)
        shares = table + table.shape[1] * overall
        priors, parameters = design.prior_variances, np.empty(0) if variances is None else variances.centres
    else:
        shares, priors, parameters = start.shares.mT, start.prior_variances, start.variance_parameters
    logs = np.log(np.maximum(shares, 1e-300)) - np.where(np.isfinite(design.offset), design.offset, 0.0)
    return _State(
        np.array(np.broadcast_to(logs, table.shape), order="C"),
        np.array(np.broadcast_to(priors, (len(table), priors.shape[-1]))),
        np.array(np.broadcast_to(parameters, (len(table), parameters.shape[-1]))),
        np.zeros((len(table), parameters.shape[-1])),
        np.ones((len(table), 1)),
        np.zeros((len(table), 1, 1)),
    )


def _iterate(
    table: FloatArray,
    design: MultinomialDesign,
    variances: EffectVariances | None,
    state: _State,
    renew: bool,
) -> tuple[FloatArray, tuple[FloatArray, ...]]:
    """Solve the working linear model once and update `state`. Return how far it moved, and the solution."""
    prior = np.zeros((len(table), 1, 1))
    if variances is not None:
        parts = variances.parts(state.parameters)
        prior = parts[0] + parts[1]
    mean_scale = variances is not None and variances.mean_scale
    model = WorkingModel.at(state.logs, table, design.offset, prior, mean_scale)
    weights, mix = model.weights, model.mix

    information = design.information(weights, mix)
    np.einsum("rpp->rp", information)[...] += 1 / state.prior_variances
    covariance = np.linalg.inv(information).astype(np.float64, copy=False)
    solved = np.linalg.solve(information, design.project(model.data)[..., None])
    coefficients = solved[..., 0].astype(np.float64, copy=False)
    linear = design.linear(coefficients)
    residuals = model.data - model.precision(linear)
    effects = prior * residuals + model.shift
    change = model.move(state.logs, linear + effects)
    if design.families.any():
        state.prior_variances = learned_priors(design, state.prior_variances, coefficients, covariance)

    uncertainty = np.zeros((len(table), *state.parameters.shape[1:] * 2))
    if variances is not None and variances.prior_variances.any():
        if renew:
            state.leverage = design.contrast_variance(covariance, mix)
        surprise = model.surprise(residuals, state.leverage, linear + design.offset)
        move, uncertainty = variances.step(state.parameters, parts, surprise, weights, mix)
        change = np.maximum(change, _move_variances(state, move))
        if mean_scale:
            change[prior.max(axis=(1, 2)) > _RUNAWAY_VARIANCE] = np.inf
    return change, (effects, np.broadcast_to(prior, table.shape), coefficients, covariance, uncertainty)


def _move_variances(state: _State, move: FloatArray) -> FloatArray:
    """Take a scoring step for the variance parameters, and return its largest element.

    With sparse counts, scoring overshoots and can swing for ever. Aitken's rule reads the swing from the
    last two steps and shortens the next to match.
    """
    furthest = np.abs(move).max(axis=1, keepdims=True)
    move = move * (_LONGEST_VARIANCE_STEP / np.maximum(furthest, _LONGEST_VARIANCE_STEP))
    turn = state.last_move - move
    ratio = np.vecdot(state.last_move, turn) / np.maximum(np.vecdot(turn, turn), 1e-300)
    state.relaxation = np.where(ratio[:, None] > 0, state.relaxation * ratio[:, None], 1.0).clip(0.1, 1.0)
    state.parameters += state.relaxation * move
    state.last_move = move
    return np.asarray(furthest[:, 0])


def _collect(
    table: FloatArray,
    design: MultinomialDesign,
    state: _State,
    found: tuple[FloatArray, ...],
    pick: slice | BoolArray,
    converged: BoolArray,
    iterations: IntArray,
) -> MultinomialFit:
    effects, prior, coefficients, covariance, uncertainty = (part[pick] for part in found)
    synthetic = design.linear(coefficients) + design.offset
    return MultinomialFit(
        shares=softmax(synthetic + effects, axis=1).mT,
        synthetic=softmax(synthetic, axis=1).mT,
        effects=effects.mT,
        effect_variances=prior.mT,
        sample_sizes=table[pick].sum(axis=1),
        coefficients=coefficients,
        covariance=covariance,
        prior_variances=state.prior_variances[pick],
        variance_parameters=state.parameters[pick],
        variance_covariance=uncertainty,
        converged=converged,
        iterations=iterations,
    )


def _in_order(finished: list[tuple[IntArray, MultinomialFit]]) -> MultinomialFit:
    """Join the replicates, which finished at different iterations, in their first order."""
    if len(finished) == 1:
        return finished[0][1]
    joined = (np.concatenate([getattr(fit, f.name) for _, fit in finished]) for f in fields(MultinomialFit))
    return MultinomialFit(*joined).select(np.argsort(np.concatenate([index for index, _ in finished])))
