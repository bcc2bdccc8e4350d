"""The census update models (Yar, Higgins, Clarke and Heady): a fixed part and a covariance each.

The survey's count in area a and period t is binomial with the rate π, and

    logit π_at = α_t + γ c_a + x_at β + b_at

c (`census_logits`) is the logit of the census proportion, t (`years`) the time since the first survey, and
x the `covariates`. The area's effects b tell the models apart:

    single-period   u_at, with γ and β for each period     the paper's model 1
    year-effects    u_a + u_at                             its model 3
    linear-trend    u_a + s_a t, with α_t = α + trend·t    its model 4
    random-walk     u_a + a random walk, with γ + γ′t      suggested there
    ar1             u_a + an autoregression, with γ + γ′t  suggested there

The paper fits neither of the last two, and has no effects of larger areas, which `fitting` adds.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from arealis import parameter_name
from arealis.numerics import BlockCovariance, BoolArray, FloatArray, IntArray, VarianceComponents, divide
from arealis_temporal.autoregression import Autoregression
from arealis_temporal.timeline import Timeline

ModelName = Literal["single-period", "year-effects", "linear-trend", "random-walk", "ar1"]
CensusSlope = Literal["model", "common", "linear", "by-period"]

# The fit squares the design, so a term that the others explain this closely keeps too few digits.
_COLLINEAR = 1e-5

OWN_SLOPE: dict[ModelName, CensusSlope] = {
    "single-period": "by-period",
    "year-effects": "common",
    "linear-trend": "common",
    "random-walk": "linear",
    "ar1": "linear",
}


@dataclass(frozen=True)
class FixedPart:
    """A design (areas, periods, coefficients) whose first columns have a coefficient per surveyed period.

    `by_period` (areas, periods, terms) holds those terms before they were spread over the periods.
    """

    names: tuple[str, ...]
    design: FloatArray
    by_period: FloatArray

    def period_positions(self, surveyed: int) -> IntArray:
        """Return where each term's coefficients stand in the design, (terms, surveyed periods)."""
        return np.arange(self.by_period.shape[2] * surveyed).reshape(-1, surveyed)

    def obstacle(self, sampled: BoolArray) -> str | None:
        """Say why the sampled cells (areas, periods) cannot determine the coefficients, if they cannot."""
        rows = self.design[sampled]
        if len(rows) <= len(self.names):
            return f"it has {len(self.names)} coefficients and only {len(rows)} sampled cells"
        unit = divide(rows, np.linalg.norm(rows, axis=0))
        left = np.abs(np.diag(np.linalg.qr(unit, mode="r")))
        if (left < _COLLINEAR).any():
            return f"in the sample, {self.names[np.argmax(left < _COLLINEAR)]} is collinear with other terms"
        return None


def fixed_part(
    by_period: dict[str, FloatArray], common: dict[str, FloatArray], timeline: Timeline
) -> FixedPart:
    """Build a design from named (areas, periods) terms."""
    shape = next(iter((by_period | common).values())).shape
    varying, constant = (
        np.stack(list(terms.values()), axis=2) if terms else np.empty((*shape, 0))
        for terms in (by_period, common)
    )
    spread = varying[:, :, :, None] * timeline.extrapolation()[:, None, :]
    names = [parameter_name(name, label) for name in by_period for label in timeline.surveyed_labels]
    design = np.concatenate([spread.reshape(*shape, len(names)), constant], axis=2)
    return FixedPart((*names, *common), design, varying)


def census_design(
    model: ModelName,
    slope: CensusSlope,
    census_logits: FloatArray,
    covariates: dict[str, FloatArray],
    timeline: Timeline,
) -> FixedPart:
    """Return the national level, the census term and the covariates' terms of a model."""
    census, years = np.broadcast_arrays(census_logits[:, None], timeline.years)
    has_trend = timeline.surveyed.sum() > 1
    slope = OWN_SLOPE[model] if slope == "model" else slope
    by_period: dict[str, FloatArray] = {}
    common: dict[str, FloatArray] = {}
    (common if model == "linear-trend" else by_period)["alpha"] = np.ones_like(census)
    if model == "linear-trend" and has_trend:
        common["trend"] = years
    (by_period if slope == "by-period" else common)["gamma"] = census
    if slope == "linear" and has_trend:
        common["gamma_trend"] = census * years
    (by_period if model == "single-period" else common).update(
        {f"beta[{name}]": values for name, values in covariates.items()}
    )
    return fixed_part(by_period, common, timeline)


def random_part(model: ModelName, timeline: Timeline) -> BlockCovariance:
    """Return the covariance of an area's effects, less the parts that so few periods cannot show."""
    years, surveyed = timeline.years, timeline.surveyed.sum()
    own_period = {
        f"period_variance[{label}]": np.diag(weights)
        for label, weights in zip(timeline.surveyed_labels, timeline.interpolation().T, strict=True)
    }
    if model == "single-period":
        return VarianceComponents(own_period)
    if model == "ar1" and surveyed > 2:
        return Autoregression(timeline.steps, stationary=False)
    patterns = {"area_variance": np.ones((len(years), len(years)))}
    if model == "year-effects":
        patterns |= dict(list(own_period.items())[1:])
    elif model == "linear-trend" and surveyed > 1:
        patterns["trend_variance"] = np.outer(years, years)
    elif surveyed > 1:
        patterns["innovation_variance"] = np.minimum.outer(years, years)
    return VarianceComponents(patterns)
