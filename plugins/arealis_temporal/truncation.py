"""The allowance for a variance that is estimated at or near 0."""

import numpy as np
from scipy.special import ndtr

from arealis.numerics import BlockErrors, BlockFit, FloatArray, divide


def unseen_covariance(fit: BlockFit, errors: BlockErrors) -> FloatArray:
    """Return the (periods, periods) covariance that a variance estimated at or near 0 may hide.

    A thin survey often gives 0, which never means that areas are known exactly. Each variance's normal
    sampling distribution is cut off at 0, and its mean then lies above the estimate: by 0.8 standard
    errors at 0, and by next to nothing from three standard errors on.
    """
    information = np.diag(errors.parameter_information)
    is_variance = np.isinf(fit.covariance.bounds[1])
    distance = np.where(is_variance, fit.parameters * np.sqrt(information), np.inf)
    return np.tensordot(divide(truncation_shift(distance), np.sqrt(information)), fit.derivatives, 1)


def truncation_shift(distance: FloatArray) -> FloatArray:
    """Return the mean of a standard normal variable that cannot fall below minus `distance`."""
    return np.asarray(np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) / ndtr(distance))
