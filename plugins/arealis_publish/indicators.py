"""Take a result of several indicators apart, since each has a scale and a kind of its own."""

from collections.abc import Iterator
from dataclasses import replace

from arealis import Result
from arealis_publish.layout import splits_a_whole


def by_indicator(result: Result) -> Iterator[tuple[str | None, Result]]:
    """Yield each indicator's label and result; a result without indicators comes whole, with no label."""
    if "indicator" not in result.keys:
        yield None, result
        return
    for label, cells in result.estimates.groupby("indicator", sort=False):
        yield str(label), _as_what_it_is(replace(result, estimates=cells.reset_index(drop=True)))


def _as_what_it_is(part: Result) -> Result:
    """Beside a mean income, shares of tenure are called means too. They need the protection of shares."""
    cells = part.estimates
    if "category" not in part.keys:
        return part
    if cells["category"].nunique() == 1:  # a numeric target, which has no total over categories
        return replace(part, keys=tuple(key for key in part.keys if key != "category"))
    if part.measure == "mean" and splits_a_whole(cells["estimate"], part):
        return replace(part, measure="proportion")
    if part.measure == "total" and "population" in cells:
        is_count = splits_a_whole(cells["estimate"] / cells["population"], part)
        return replace(part, measure="count") if is_count else part
    return part
