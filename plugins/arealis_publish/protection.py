"""Decide the published figures of a whole release: round them, and choose those to withhold."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arealis import counted
from arealis.numerics import BoolArray, FloatArray
from arealis_publish import rules
from arealis_publish.coherence import round_together, shared_bases
from arealis_publish.corrections import History
from arealis_publish.disclosure.shifts import cheapest_shift
from arealis_publish.disclosure.suppression import Leeway, complement, hiding_costs
from arealis_publish.neighbourhood import Neighbourhoods
from arealis_publish.settings import ReleaseSettings
from arealis_publish.whole import Whole

log = logging.getLogger("arealis")

_WIDTHS = (4, 40)  # areas from each larger area, in the first and in the second search for a shift
_FREE_COST = 1e-4


@dataclass(frozen=True)
class Protected:
    """What is decided for one indicator. The arrays have the shape of its table."""

    rounded: FloatArray
    base: float
    hidden: BoolArray
    hidden_as_unreliable: BoolArray
    adds_up: bool
    """Whether the rounded figures meet every sum exactly, those across tables included."""


def protect(
    whole: Whole, settings: ReleaseSettings, unreliable_cv: float, history: History
) -> list[Protected]:
    """Round, and suppress what the settings ask for together with whatever would give it away."""
    parts = whole.indicators
    bases = shared_bases(whole, [rules.base_of(one, settings) for one in parts])
    rounded, adds_up = round_together(whole, bases, history.values)
    given = whole.joined(one.given for one in parts)
    small = whole.joined(rules.small(one, settings.suppress_below) for one in parts)
    personal = whole.joined(rules.personal(one, settings) for one in parts)
    unreliable = whole.joined(one.errors["cv"] > unreliable_cv for one in parts)
    doubtful = given & unreliable & ~small & ~personal & settings.suppress_unreliable
    hidden = given & (small | personal | doubtful | history.withheld)

    def leeway(any_value: BoolArray, least_width: bool = False) -> Leeway:
        found = []
        for at, (one, base) in enumerate(zip(parts, bases, strict=True)):
            # A withheld count is above 0, and one that is marked unreliable is not small.
            floors = np.where(whole.part(doubtful, at), settings.suppress_below, 0.0)
            floors = np.maximum(floors, (base == 1) & ~whole.part(any_value, at))
            width = base if least_width else settings.protection or base
            found.append(rules.leeway(one, whole.part(rounded, at), width, whole.part(any_value, at), floors))
        return Leeway(whole.joined(one.up for one in found), whole.joined(one.down for one in found))

    if hidden.any():
        search, usual = _Search(whole, hidden, given), leeway(personal | history.withheld)
        for figures, allowed in _attempts(history):
            search.secure(figures, usual.only(allowed | ~given))
        # Zeros are withheld only where nothing else will do, as beside a share of 1.
        everything = np.ones_like(hidden)
        search.secure(everything, leeway(everything, least_width=True))
        if left := int((search.hidden & ~search.safe).sum()):
            log.warning(
                "%s can have only one value, which anyone who knows the areas' populations can work out.",
                counted(left, "withheld figure"),
            )
            # Those figures must still not follow from the release alone.
            search.knows_populations = False
            for figures, allowed in _attempts(history):
                search.secure(figures, usual.only(allowed | ~given))
            search.secure(everything, leeway(everything, least_width=True))
        hidden = search.hidden
    return [
        Protected(
            whole.part(rounded, at), base, whole.part(hidden, at), whole.part(doubtful, at), adds_up[at]
        )
        for at, base in enumerate(bases)
    ]


def _attempts(history: History) -> Iterator[tuple[BoolArray, BoolArray]]:
    """Yield the figures to secure, and those that may serve for it, from the safest choice to the last."""
    # A figure that has an earlier published value is safe only among others that have changed too.
    if history.revised.any():
        yield history.revised, ~history.unchanged
    if history.known.any():
        yield ~history.known, ~history.known
    yield np.ones_like(history.known), np.ones_like(history.known)


class _Search:
    """The withheld figures so far, and which of them are proved safe."""

    def __init__(self, whole: Whole, hidden: BoolArray, given: BoolArray) -> None:
        self._whole, self._given = whole, given
        self.hidden, self.safe = hidden.copy(), np.zeros_like(hidden)
        self.knows_populations = True
        """Whether the outsider is taken to know each area's population."""

    def secure(self, figures: BoolArray, leeway: Leeway) -> None:
        """Withhold more, until each of these withheld figures is safe or cannot be made so."""
        if not (figures & self.hidden & ~self.safe).any():
            return
        for at in range(len(self._whole.indicators)):
            self._by_cycles(at, figures, leeway)
        waiting = figures & (leeway.up | leeway.down)
        while len(unsafe := np.flatnonzero(waiting & self.hidden & ~self.safe)):
            waiting[unsafe] = False
            for figure in unsafe.tolist():
                if not self.safe[figure]:
                    self._by_shift(figure, leeway)

    def _by_cycles(self, at: int, figures: BoolArray, leeway: Leeway) -> None:
        """Secure what one table's own cycles can. They must not move a figure that another sum holds."""
        whole, one = self._whole, self._whole.indicators[at]
        network, nested = one.table.network, len(one.table.network.parents)
        hidden, safe, wanted, given, up, down, linked = (
            whole.part(vector, at)[:nested]
            for vector in (self.hidden, self.safe, figures, self._given, leeway.up, leeway.down, whole.linked)
        )
        if not (wanted & hidden & ~safe).any():
            return
        free = ~linked
        if linked.any() or one.table.has_crossing:
            # Larger areas and totals are left to the shifts, which see every sum and may spare them.
            free[network.areas :] = False
            free[:, -1] &= one.is_lone
        own = Leeway((up & free).ravel(), (down & free).ravel())
        found = complement(hidden & wanted, own, one.amounts[:nested], network) & given
        hidden |= found
        safe |= found

    def _by_shift(self, figure: int, leeway: Leeway) -> None:
        whole = self._whole
        sums = whole.sums if self.knows_populations else whole.published_sums
        for width in _WIDTHS:
            near = self._neighbourhoods.of(figure, self.hidden, width)
            near = near[leeway.up[near] | leeway.down[near]]
            costs = np.where(self.hidden[near] | ~self._given[near], _FREE_COST, self._costs[near])
            if (moves := cheapest_shift(figure, near, sums, costs, leeway)) is not None:
                self.hidden[near] |= (moves > 0) & self._given[near]
                self.safe[near] |= moves == 1
                if not self.knows_populations:
                    # Any proportion of an area would give its population away, beside the count behind it.
                    touched = abs(whole.populations[:, near[moves > 0]]).sum(axis=1) > 0
                    beside = whole.populations[np.flatnonzero(touched)].indices
                    self.hidden[beside] |= self._given[beside]
                return

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._whole)

    @cached_property
    def _costs(self) -> FloatArray:
        return self._whole.joined(
            hiding_costs(one.amounts, one.table.network) for one in self._whole.indicators
        )
