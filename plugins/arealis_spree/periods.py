"""Carry a fit from the survey's period to the period of the estimates.

The survey has seen the fraction f = (its middle - the proxy's period) / (period - the proxy's period) of the
time. A change that goes on steadily would grow by 1/f, and a random walk not at all. The change that areas
share is multiplied by f^(-1/2), which lies between the two, and each area's own is left as it is.
"""

import re
from dataclasses import dataclass

import numpy as np

from arealis import Composition, Context, InputError, period_times
from arealis.numerics import FloatArray, divide, group_sums, to_shares
from arealis_spree.options import SharedOptions

_SPAN = re.compile(r"(\d{4})(?: ?[/–-] ?| to )(\d{4}|\d\d)")
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Timing:
    """How the survey's period lies to that of the estimates."""

    fraction: float = 1.0
    """f."""
    same_period: bool = True


@dataclass(frozen=True)
class Carried:
    """(areas, categories) shares in the period of the estimates, raked."""

    shares: FloatArray
    synthetic: FloatArray
    alternatives: tuple[FloatArray, ...] = ()
    """How far the shares would move, had each assumption about time been made the other way."""


def read_timing(options: SharedOptions, context: Context) -> Timing:
    """Return the timing that the options describe, or say what they lack."""
    if options.survey_period is None and options.proxy_period is None and options.period is None:
        return Timing()
    labels = {
        "proxy_period": options.proxy_period,
        "survey_period": options.survey_period,
        "period": options.period or context.period,
    }
    if missing := [f"`{name}`" for name, label in labels.items() if label is None]:
        raise InputError(
            f"To allow for the survey's period, {' and '.join(missing)} must be given too.",
            'Give all three, as in proxy_period = "2011", survey_period = "2018-2022", period = "2022".',
        )
    proxy, survey, target = (_middle(name, str(label)) for name, label in labels.items())
    if min(survey, target) <= proxy and max(survey, target) >= proxy:
        raise InputError(
            f"The survey ({labels['survey_period']}) and the estimates ({labels['period']}) must both lie "
            f"after the proxy ({labels['proxy_period']}), or both before it.",
            "Check the three periods. Otherwise the survey cannot show the change since the proxy.",
        )
    return Timing((survey - proxy) / (target - proxy), labels["survey_period"] == labels["period"])


def carry(
    composition: Composition, spree: FloatArray, shares: FloatArray, synthetic: FloatArray, fraction: float
) -> Carried:
    """Return a fit's shares and synthetic shares in the period of the estimates."""

    def raked(table: FloatArray) -> FloatArray:
        return to_shares(composition.rake(table))

    if fraction == 1:
        result = raked(shares)
        return Carried(result, result if synthetic is shares else raked(synthetic))
    has_totals = composition.totals.categories is not None
    # Category totals settle the overall change, so only the rest is extended.
    departure = divide(raked(synthetic) if has_totals else synthetic, spree, 1.0)
    departure = np.where(departure > 0, departure, 1.0)
    if fraction > 1:
        # Between two known times, a walk and a steady change are both expected on the straight line.
        own = divide(shares, synthetic) ** (1 / fraction)
        between = synthetic * departure ** (1 / fraction - 1)
        return Carried(raked(between * own), raked(between))
    further = departure ** (fraction**-0.5 - 1)
    extended = to_shares(shares * further)
    plain, result = raked(extended), raked(_shifted(composition, extended))
    return Carried(
        result,
        raked(_shifted(composition, to_shares(synthetic * further))),
        (plain - raked(shares), result - plain),
    )


def _shifted(composition: Composition, shares: FloatArray) -> FloatArray:
    """Reach each category's total by one shift of arcsin √θ.

    A category that grows spreads to where it was rare. Raking would multiply it most where it is common.
    """
    totals = composition.totals
    if totals.categories is None:
        return shares
    codes, sizes = totals.larger_codes, totals.sizes[:, None] * (shares > 0)
    angles, shift = np.arcsin(np.sqrt(shares)), np.zeros(totals.categories.shape)
    for _ in range(_NEWTON_STEPS):
        # A share keeps at least a quarter of itself, since one that reached 0 would stay there.
        moved = (angles + shift[codes]).clip(angles / 2, np.pi / 2)
        gap = totals.categories - group_sums(codes, sizes * np.sin(moved) ** 2, len(shift))
        shift += divide(gap, group_sums(codes, sizes * np.sin(2 * moved), len(shift))).clip(-0.2, 0.2)
    return np.asarray(np.sin(moved) ** 2 * (shares > 0))


def _middle(name: str, label: str) -> float:
    """Return the middle of a year or a span of years, and the start of anything shorter."""
    label = label.strip()
    if re.fullmatch(r"\d{4}", label):
        return int(label) + 0.5
    if span := _SPAN.fullmatch(label):
        length = (int(span[2]) - int(span[1])) % 10 ** len(span[2])
        # 2003-06 is a month.
        if length == 1 or (int(span[2]) > 12 and length < 50):
            return float(int(span[1]) + (length + 1) / 2)
    (start,) = period_times([label])
    if start is None:
        raise InputError(
            f'`{name}` is "{label}", which is no period that Arealis knows.',
            'Write it like "2021", "2018-2022", "2021/22", "2021-Q2" or "2021-03-21".',
        )
    return float(start)
