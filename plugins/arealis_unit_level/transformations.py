"""The scale T on which a unit's target follows the linear model, and the way back.

Box and Cox (1964): T(y) = ((y + shift)^λ − 1)/λ, and log(y + shift) at λ = 0; λ is called `power`. As in
Rojas-Perilla and others (2020), λ or the shift maximises the restricted likelihood of T(y) over its mean
slope. We keep λ at 0 or above: below 0 the way back has a pole, and the mean income does not exist.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from arealis.numerics import FloatArray
from arealis.numerics.mixed import UnitModel

_MOST_POWER = 2.0
# Keeps the logarithm's way back finite, even when it is squared and summed.
_MOST_LOG = 300.0


class Transformation:
    """The target's own scale."""

    def forward(self, y: FloatArray) -> FloatArray:
        return y

    def back(self, t: FloatArray) -> FloatArray:
        return t


class Threshold(Transformation):
    """A yes or no is the sign of a latent number."""

    def back(self, t: FloatArray) -> FloatArray:
        return (t > 0).astype(float)


@dataclass(frozen=True)
class BoxCox(Transformation):
    """A power of the shifted target."""

    power: float
    shift: float

    def forward(self, y: FloatArray) -> FloatArray:
        return np.asarray(special.boxcox(np.maximum(y + self.shift, 1e-300), self.power))

    def back(self, t: FloatArray) -> FloatArray:
        """Invert `forward`. A value below its range gives the least target, where y + shift is 0."""
        if self.power > 0:
            with np.errstate(divide="ignore"):
                t = np.log1p(np.maximum(self.power * t, -1)) / self.power
        return np.exp(np.minimum(t, _MOST_LOG)) - self.shift

    def log_likelihood(self, y: FloatArray, model: UnitModel) -> float:
        """Return the restricted log-likelihood, on a scale that all powers and shifts share."""
        # Over its geometric mean, the target's mean log slope is 0, and large values cost no digits.
        typical = np.exp(np.average(np.log(y + self.shift), weights=model.weight))
        fit = model.fit(typical * special.boxcox((y + self.shift) / typical, self.power)[None])
        return float(fit.likelihood.regress(fit.area_variance / fit.unit_variance).log_likelihood[0])


def best_power(y: FloatArray, shift: float, model: UnitModel) -> BoxCox:
    """Choose λ for a given shift."""
    power = _maximiser(lambda power: BoxCox(power, shift).log_likelihood(y, model), 0, _MOST_POWER)
    return BoxCox(0.0 if power < 1e-4 else power, shift)


def best_shift(y: FloatArray, model: UnitModel) -> BoxCox:
    """Choose the shift of a logarithm, from next to none up to one that makes it nearly a straight line."""
    least, span = max(-y.min(), 0.0), np.ptp(y)

    def shifted(logarithm: float) -> BoxCox:
        return BoxCox(0.0, float(least + span * np.exp(logarithm)))

    return shifted(_maximiser(lambda at: shifted(at).log_likelihood(y, model), np.log(1e-5), np.log(10)))


def _maximiser(function: Callable[[float], float], low: float, high: float) -> float:
    found = scipy.optimize.minimize_scalar(
        lambda at: -function(at), bounds=(low, high), options={"xatol": 1e-6}
    )
    return float(found.x)
