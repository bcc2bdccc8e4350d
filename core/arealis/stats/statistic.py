"""What a table of direct estimates measures, from the option `statistic` and the column `measure`."""

from typing import Literal

import pandas as pd

from arealis_schemas.errors import InputError
from arealis_schemas.measure import Measure
from arealis_schemas.wording import listing

Statistic = Literal["mean", "proportion", "total"]


def measure_of(table: pd.DataFrame, statistic: str | None, *, input: str) -> Measure:
    """Return the one measure of the table's estimates, or raise an error if `statistic` contradicts it.

    The table's column `measure` decides, and "mean" accepts a proportion. With neither, it is a mean.
    """
    words = sorted(table["measure"].dropna().unique()) if "measure" in table else []
    if set(Measure).isdisjoint(words):
        words = []  # the file's own column, such as the name of what was measured
    if unknown := [word for word in words if word not in set(Measure)]:
        raise InputError(
            f'The column "measure" holds {listing(unknown)}.',
            f"Use one of {', '.join(Measure)}, or rename the column.",
            input=input,
        )
    if len(words) > 1:
        raise InputError(
            f"The estimates are of several kinds: {listing(words)}.",
            'Choose one indicator with `where`, or fit each with for_each = "indicator".',
            input=input,
        )
    if not words:
        return Measure(statistic or "mean")
    given = Measure(words[0])
    if statistic is not None and given.additive != (statistic == "total"):
        raise InputError(
            f'The option `statistic` is "{statistic}", but each estimate is a {given}.',
            "Remove the option, or estimate that statistic in the earlier step.",
            input=input,
        )
    return Measure.PROPORTION if statistic == "proportion" or given is Measure.SHARE else given
