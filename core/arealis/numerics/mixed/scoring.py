"""Newton's method within bounds, for a likelihood that gives its score and information."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from arealis.numerics.arrays import FloatArray, divide

_HALVINGS = 25
# The search ends when the next step is shorter than this many standard errors.
_TOLERANCE = 1e-5
# Eigenvalues of a unit-diagonal information matrix below this are rounding.
_SINGULAR = 1e-11


class Scored(Protocol):
    """A model at one point."""

    @property
    def log_likelihood(self) -> float:
        """The height to maximise."""

    @property
    def slopes(self) -> tuple[FloatArray, FloatArray]:
        """The score and the information."""


ScoredT = TypeVar("ScoredT", bound=Scored)


def pseudo_inverse(information: FloatArray) -> FloatArray:
    """Invert an information matrix whatever its units, leaving out what it does not determine."""
    scale = divide(1, np.sqrt(np.diag(information).clip(0)))
    both = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(information * both, _SINGULAR, hermitian=True) * both)


def maximise_by_scoring(
    evaluate: Callable[[FloatArray], ScoredT],
    point: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    steps: int = 100,
) -> tuple[ScoredT, bool]:
    """Climb from `point`, and return the last model and whether it is a maximum."""
    fit = evaluate(point)
    for _ in range(steps):
        score, information = fit.slopes
        step = _bounded_step(score, information, lower - point, upper - point)
        if (gain := score @ step) <= _TOLERANCE**2:
            return fit, True
        rounding = 1e-12 * (1 + abs(fit.log_likelihood))
        for length in 0.5 ** np.arange(_HALVINGS):
            moved = np.clip(point + length * step, lower, upper)
            trial = evaluate(moved)
            if trial.log_likelihood - fit.log_likelihood >= length * gain / 4 - rounding:
                break
        else:
            return fit, bool(gain < _TOLERANCE)
        fit, point = trial, moved
        if gain < 100 * rounding:
            return fit, True
    return fit, False


def _bounded_step(score: FloatArray, information: FloatArray, down: FloatArray, up: FloatArray) -> FloatArray:
    """Return Newton's step, holding each parameter at the first bound that it meets."""
    # A little ridge keeps a direction in which the residuals show no curvature from being lost.
    information = information + np.diag(1e-8 * np.diag(information))
    step, free = np.zeros_like(score), ~(((down == 0) & (score <= 0)) | ((up == 0) & (score >= 0)))
    while free.any():
        move = pseudo_inverse(information * np.outer(free, free)) @ (score - information @ step) * free
        wall = np.where(move > 0, up, down)
        room = divide(wall - step, move, np.inf)
        if room[first := room.argmin()] >= 1:
            return np.asarray(step + move)
        step += room[first] * move
        step[first], free[first] = wall[first], False
    return step
