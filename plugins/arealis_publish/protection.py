"""Decide a table's published figures: round them, and choose those to withhold."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Result
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_publish.disclosure.rounding import controlled_round
from arealis_publish.disclosure.suppression import Leeway, complement
from arealis_publish.layout import Layout, is_additive
from arealis_publish.settings import ReleaseSettings

DIGITS = 4  # of a share, or of the median total or mean, where the round does not say


@dataclass(frozen=True)
class Protected:
    """Arrays in the shape of the layout's table."""

    exact: FloatArray
    rounded: FloatArray
    base: float
    hidden: BoolArray
    hidden_as_unreliable: BoolArray


def exact_figures(result: Result, layout: Layout) -> FloatArray:
    """Return the unrounded table: sums, or means weighted by population."""
    cells, amounts = result.estimates, _amounts(result, layout)
    if is_additive(result):
        return amounts
    exact = divide(amounts, layout.summed(cells["population"]), np.nan) if _weighted(layout) else amounts
    exact[layout.places] = cells["estimate"]
    return exact


def stands_for_counts(result: Result) -> bool:
    """Whether `suppress_below` can apply."""
    sized = "population" in result.estimates and bool(result.estimates["population"].notna().any())
    return result.measure == "count" or (result.measure == "proportion" and sized)


def protect(
    result: Result, layout: Layout, exact: FloatArray, unreliable: BoolArray, settings: ReleaseSettings
) -> Protected:
    """Round, and suppress what the settings ask for together with whatever would give it away."""
    network, amounts, base = layout.network, _amounts(result, layout), _base(result, settings)
    small = _small(result, layout, settings.suppress_below)
    doubtful = unreliable & ~small & settings.suppress_unreliable
    if is_additive(result):
        rounded = on_grid(controlled_round(exact, network, base).astype(float), base)
        leeway = _count_leeway(exact, rounded, base, doubtful, settings)
    else:
        rounded = np.round(exact, round(-math.log10(base))) + 0.0
        leeway = _ratio_leeway(result, exact, amounts, small | doubtful)
    hidden = complement(small | doubtful, leeway, amounts, network)
    if network.categories == 1:  # a lone column and its total are one figure
        hidden[:] = hidden.any(axis=1, keepdims=True)
    return Protected(exact, rounded, base, hidden, doubtful)


def on_grid(multiples: FloatArray, base: float) -> FloatArray:
    """Return multiples of a base without the noise that multiplying by 0.001 would leave."""
    return (multiples * base if base >= 1 else multiples / round(1 / base)) + 0.0


def _weighted(layout: Layout) -> bool:
    return len(layout.network.parents) > layout.network.areas


def _amounts(result: Result, layout: Layout) -> FloatArray:
    """What adds up: a mean does once it is multiplied by its population."""
    cells = result.estimates
    weighted = not is_additive(result) and _weighted(layout)
    return layout.summed(cells["estimate"] * cells["population"] if weighted else cells["estimate"])


def _small(result: Result, layout: Layout, threshold: float) -> BoolArray:
    def below(counts: pd.Series) -> BoolArray:
        table = layout.summed(counts)
        return (table > 0) & (table < threshold)

    cells = result.estimates
    if not stands_for_counts(result):
        return np.zeros(layout.network.shape, dtype=bool)
    if result.measure == "count":
        return below(cells["estimate"])
    small = below(cells["estimate"] * cells["population"])
    if layout.network.categories == 1:  # 99 in 100 tells of the one who is left
        small |= below((1 - cells["estimate"]) * cells["population"])
    small[:, -1] = False
    return small


def _base(result: Result, settings: ReleaseSettings) -> float:
    if result.measure == "count" or (result.measure == "total" and settings.rounding):
        return settings.rounding or 1
    if not is_additive(result) and settings.decimals is not None:
        return 10.0**-settings.decimals
    if result.measure == "proportion":
        return 10.0**-DIGITS
    sizes = result.estimates["estimate"].abs()
    typical = sizes[sizes > 0].median() if (sizes > 0).any() else math.inf
    return float(10.0 ** min(0, np.floor(np.log10(typical)) + 1 - DIGITS))


def _count_leeway(
    exact: FloatArray, rounded: FloatArray, base: float, doubtful: BoolArray, settings: ReleaseSettings
) -> Leeway:
    """An outsider knows the rules: true zeros are shown, and a figure marked unreliable is not small."""
    least = -np.inf if (exact < 0).any() else float(base == 1)
    floors = np.where(doubtful, max(least, settings.suppress_below or least), least)
    movable = (exact != 0) | (least < 0)
    return Leeway(movable.ravel(), (movable & (rounded - (settings.protection or base) >= floors)).ravel())


def _ratio_leeway(result: Result, exact: FloatArray, amounts: FloatArray, primary: BoolArray) -> Leeway:
    """The last column is never published. Beside one category it is that figure; beside several it is 1."""
    down, is_lone = (amounts != 0) | primary, exact.shape[1] == 2
    # A share that stands alone among zeros can be protected only by those zeros.
    alone = ((amounts[:, :-1] != 0).sum(axis=1, keepdims=True) == 1) & (not is_lone)
    up = (down | alone) & (exact < 1) if result.measure == "proportion" else down.copy()
    up[:, -1] = down[:, -1] = is_lone
    return Leeway(up.ravel(), down.ravel())
