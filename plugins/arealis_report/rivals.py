"""Steps that estimate the same figures: ranked on the same held-out data, and plotted against each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Run, counted
from arealis_report.atlas import Atlas
from arealis_report.canvas import Axis, Canvas, Figure
from arealis_report.charts import tick
from arealis_report.steps import Step
from arealis_report.words import Table

_CHECK = "cross_validation"
_MOST_PLOTS = 6


@dataclass(frozen=True)
class Rivals:
    """Steps with the same cells and measure."""

    names: list[str]
    rankings: list[Table]
    """One for each set of steps that were cross-validated on the same folds."""
    figures: list[Figure]


def rivals(run: Run, steps: Sequence[Step], atlas: Atlas) -> Iterator[Rivals]:
    """Yield each group of steps that can be compared."""
    groups: list[list[Step]] = []
    for step in steps:
        group = next((one for one in groups if _same_figures(one[0], step)), None)
        if group is None:
            groups.append([step])
        else:
            group.append(step)
    for group in (group for group in groups if len(group) > 1):
        figures = [_against(other, group[-1], atlas) for other in group[-_MOST_PLOTS - 1 : -1]]
        yield Rivals([step.title for step in group], list(_rankings(run, group)), figures)


def _same_figures(one: Step, other: Step) -> bool:
    first, second = one.result, other.result
    if (one.indicator, first.keys, first.measure, one.cells) != (
        other.indicator,
        second.keys,
        second.measure,
        other.cells,
    ):
        return False
    # Steps on one set of areas may estimate different things, which their options or their survey show.
    if one.record.options.get("target") != other.record.options.get("target") and all(
        "target" in s.record.options for s in (one, other)
    ):
        return False
    keys = list(first.keys)
    if not first.estimates[keys].equals(second.estimates[keys]):
        return False
    if "category" in keys:
        return True
    direct = [result.estimates.get("direct") for result in (first, second)]
    return (
        direct[0] is not None and direct[1] is not None and np.allclose(direct[0], direct[1], equal_nan=True)
    )


def _rankings(run: Run, steps: list[Step]) -> Iterator[Table]:
    """Rank by the held-out loss of each area, which the cross-validation check keeps with its folds' hash."""
    losses: dict[str, dict[str, pd.DataFrame]] = {}
    for step in steps:
        for check in (c for c in step.checks if c.check == _CHECK and c.details):
            table = step.own_rows(run.table(str(check.details)))
            if len(table) and {"folds", "area", "loss", "baseline_loss"} <= {*table.columns}:
                by_area = table.groupby("area")[["loss", "baseline_loss"]].sum()
                losses.setdefault(str(table["folds"].iloc[0]), {})[step.title] = by_area
    for own in (own for own in losses.values() if len(own) > 1):
        loss = pd.DataFrame({name: table["loss"] for name, table in own.items()}).dropna()
        means = loss.mean().sort_values(kind="stable")
        excess = loss[means.index].sub(loss[means.index[0]], axis="index")
        ranking = {
            "rank": np.arange(1, len(means) + 1),
            "step": means.index,
            "relative_excess_loss": (means / means.iloc[0] - 1).to_numpy(),
            "standard_errors_behind_the_best": (excess.mean() / excess.sem()).round(1).to_numpy(),
        }
        yield Table.of(pd.DataFrame(ranking), len(means))


def _against(one: Step, other: Step, atlas: Atlas) -> Figure:
    x, y = one.values, other.values
    canvas = Canvas(*(Axis.spanning(step.title, tick(step.unit), x, y) for step in (one, other)))
    canvas.diagonal()
    canvas.points(x, y, "model", atlas.places(one.result.estimates["area"]))
    gaps = np.abs(x - y)[np.isfinite(x - y)]
    finding = (
        f"In {counted(len(gaps), 'cell')}, they differ by at most {one.unit(float(gaps.max(initial=0)))}."
    )
    return canvas.figure(f"{other.title} against {one.title}", finding)
