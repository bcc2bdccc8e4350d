"""What the straight lines of `linear-trend` miss, for the nation and for each area."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from arealis.numerics import BlockFit, FloatArray, VarianceComponents, block_errors, divide, fit_blocks
from arealis_temporal.mse import Prediction
from arealis_temporal.timeline import Timeline
from arealis_temporal.truncation import truncation_shift

# A true straight line is doubted in one fit of a hundred.
_MISFIT_LEVEL = 0.01


def with_misfit(
    rate: Prediction, fit: BlockFit, timeline: Timeline, *, synthetic: bool
) -> tuple[Prediction, list[str]]:
    """Return the prediction with both kinds of misfit in its errors, and any warning."""
    if timeline.surveyed.sum() < 3:
        return rate, []
    ignored = np.eye(len(timeline.years)) - (0 if synthetic else fit.effect_covariance @ fit.precision)
    rate = replace(rate, own=rate.own + ignored @ _wandering(fit, timeline) @ ignored.mT)
    national, significant = _national_misfit(fit, timeline)
    warning = (
        "The national level does not follow a straight line. The intervals are widened for that, but a "
        'model with a level for each period, such as "random-walk", would give better estimates.'
    )
    rate = rate.with_factors(np.broadcast_to(np.diag(national), rate.own.shape))
    return rate, [warning] if significant else []


def _wandering(fit: BlockFit, timeline: Timeline) -> FloatArray:
    """Return how the effects' (periods, periods) covariance changes if areas may also take a random walk."""
    patterns = dict(zip(fit.covariance.names, fit.derivatives, strict=True))
    freer = VarianceComponents(patterns | {"walk": np.minimum.outer(timeline.years, timeline.years)})
    # Any iterate is at least as likely as the start, which is the fit itself.
    refit = fit_blocks(fit.data, freer, start=np.append(fit.parameters, 0), tolerance=0.01)
    # The walk's variance moves off 0 as any other does, and those that it could replace give way.
    with_walk = block_errors(refit).parameter_covariance[-1]
    se = np.sqrt(with_walk[-1])
    shift = truncation_shift(divide(refit.parameters[-1], se)) * divide(with_walk, se)
    return np.asarray(freer.matrices(np.maximum(refit.parameters + shift, 0))[0] - fit.effect_covariance)


def _national_misfit(fit: BlockFit, timeline: Timeline) -> tuple[FloatArray, bool]:
    """Return how far the national level lies off a straight line, (periods), and if that is beyond chance.

    A period without a survey takes the root mean square of the others.
    """
    information = fit.data.weights.sum(axis=0)[timeline.surveyed]
    departures = fit.weighted_residuals.sum(axis=0)[timeline.surveyed] / information
    squares = np.maximum(departures**2 - 1 / information, 0)
    misfit = np.full(len(timeline.labels), squares.mean())
    misfit[timeline.surveyed] = squares
    freedom = len(information) - 2
    statistic = departures**2 @ information
    return np.sqrt(misfit), bool(statistic > chdtri(freedom, _MISFIT_LEVEL))
