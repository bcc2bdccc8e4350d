"""Decide a table's published figures: round them, and choose those to withhold."""

import math
from dataclasses import dataclass

import numpy as np

from arealis import Result
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_publish.disclosure.rounding import controlled_round
from arealis_publish.disclosure.suppression import Leeway, complement
from arealis_publish.layout import Layout, is_additive
from arealis_publish.settings import ReleaseSettings

_DIGITS = 4  # of the median total, where the round names no base


@dataclass(frozen=True)
class Protected:
    """Arrays in the shape of the layout's table."""

    exact: FloatArray
    rounded: FloatArray
    base: float
    hidden: BoolArray
    hidden_as_unreliable: BoolArray


def protect(result: Result, layout: Layout, unreliable: BoolArray, settings: ReleaseSettings) -> Protected:
    """Round, and suppress what the settings ask for together with whatever would give it away."""
    cells, network = result.estimates, layout.network
    weighted = not is_additive(result) and len(network.parents) > network.areas
    # What adds up: a mean does once it is multiplied by its population.
    amounts = layout.summed(cells["estimate"] * cells["population"] if weighted else cells["estimate"])
    counted = result.measure == "count" or (result.measure == "proportion" and weighted)
    small = (amounts > 0) & (amounts < settings.suppress_below) & counted
    doubtful = unreliable & ~small & settings.suppress_unreliable
    if is_additive(result):
        exact, base = amounts, _base(result, settings)
        rounded = on_grid(controlled_round(amounts, network, base).astype(float), base)
        leeway = _count_leeway(exact, rounded, base, doubtful, settings)
    else:
        exact = divide(amounts, layout.summed(cells["population"]), np.nan) if weighted else amounts.copy()
        exact[layout.places] = cells["estimate"]
        base = 10.0**-settings.decimals
        rounded = np.round(exact, settings.decimals) + 0.0
        small[:, -1] = False
        leeway = _ratio_leeway(result, exact, amounts, small | doubtful)
    hidden = complement(small | doubtful, leeway, amounts, network)
    if network.categories == 1:  # a lone column and its total are one figure
        hidden[:] = hidden.any(axis=1, keepdims=True)
    return Protected(exact, rounded, base, hidden, doubtful)


def on_grid(multiples: FloatArray, base: float) -> FloatArray:
    """Return multiples of a base without the noise that multiplying by 0.001 would leave."""
    return (multiples * base if base >= 1 else multiples / round(1 / base)) + 0.0


def _base(result: Result, settings: ReleaseSettings) -> float:
    if settings.rounding or result.measure == "count":
        return settings.rounding or 1
    sizes = result.estimates["estimate"].abs()
    typical = sizes[sizes > 0].median() if (sizes > 0).any() else math.inf
    return float(10.0 ** min(0, np.floor(np.log10(typical)) + 1 - _DIGITS))


def _count_leeway(
    exact: FloatArray, rounded: FloatArray, base: float, doubtful: BoolArray, settings: ReleaseSettings
) -> Leeway:
    """An outsider knows the rules: true zeros are shown, and a figure marked unreliable is not small."""
    least = -np.inf if (exact < 0).any() else float(base == 1)
    floors = np.where(doubtful, max(least, settings.suppress_below or least), least)
    movable = (exact != 0) | (least < 0)
    return Leeway(movable.ravel(), (movable & (rounded - (settings.protection or base) >= floors)).ravel())


def _ratio_leeway(result: Result, exact: FloatArray, amounts: FloatArray, primary: BoolArray) -> Leeway:
    movable = (amounts != 0) | primary
    up = movable & (exact < 1) if result.measure == "proportion" else movable.copy()
    up[:, -1] = True
    movable[:, -1] = True
    return Leeway(up.ravel(), movable.ravel())
