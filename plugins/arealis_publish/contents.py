"""Gather what a release says of each step: its figures, its notes and its revisions."""

import logging
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from arealis import InputError, ReleasedTable, Result, Run, counted, located, suggestion
from arealis_publish.figures import published_cells
from arealis_publish.layout import is_additive
from arealis_publish.settings import ReleaseSettings

log = logging.getLogger("arealis")

_USUAL_BANDS = {"caution_cv": 0.165, "unreliable_cv": 0.333}  # for a run made without the precision check


def released_tables(
    run: Run, settings: ReleaseSettings, waived: Collection[tuple[str, str]]
) -> list[ReleasedTable]:
    """Protect each step that the round publishes. `waived` holds (step, check) pairs."""
    steps = list(dict.fromkeys(settings.steps or run.record.steps))
    for step in steps:
        if step not in run.record.steps:
            raise InputError(f'[release] names no known step: "{step}".', suggestion(step, run.record.steps))
    tables = [_released_table(run, step, settings, waived) for step in steps]
    if len(tables) > 1 and any((table.cells["mark"] == "c").any() for table in tables):
        log.warning(
            "Each step is protected by itself. If two of them describe the same people, one may give away "
            "what the other suppresses: choose with `steps` in [release]."
        )
    return tables


def with_revisions(table: ReleasedTable, previous: ReleasedTable | None) -> ReleasedTable:
    """Add the published figures that differ from those of the superseded release."""
    if previous is None or previous.keys != table.keys:
        log.warning('Step "%s" has no like table in the superseded release, so no revisions.', table.step)
        return table
    keys = ["level", *table.keys]
    before = previous.cells[[*keys, "estimate", "mark"]].rename(
        columns={"estimate": "previous", "mark": "previous_mark"}
    )
    both = (
        table.cells[[*keys, "estimate", "mark"]]
        .rename(columns={"estimate": "revised"})
        .merge(before, on=keys, how="outer")
    )
    both["change"] = (both["revised"] - both["previous"]).round(10)
    if exposed := int((both["previous"].notna() & (both["mark"] == "c")).sum()):
        log.warning(
            'Step "%s": the superseded release shows %s that this one suppresses.',
            table.step,
            counted(exposed, "figure"),
        )
    moved = (both["change"] != 0) & both[["previous", "revised"]].notna().any(axis="columns")
    # What is withheld now is not repeated here, even though it was published before.
    both["previous"] = both["previous"].where(both["revised"].notna() | both["mark"].isna())
    revisions: pd.DataFrame = both.loc[
        moved, [*keys, "previous", "revised", "change", "previous_mark", "mark"]
    ]
    return replace(table, revisions=revisions.reset_index(drop=True))


def _released_table(
    run: Run, step: str, settings: ReleaseSettings, waived: Collection[tuple[str, str]]
) -> ReleasedTable:
    record, result = run.record.steps[step], run[step]
    checked = _USUAL_BANDS | run.record.settings.get("quality", {}).get("precision", {})
    bands = (settings.caution_cv or checked["caution_cv"], settings.unreliable_cv or checked["unreliable_cv"])
    has_counts = result.measure == "count" or (
        result.measure == "proportion" and "population" in result.estimates
    )
    if settings.suppress_below and not has_counts:
        log.warning('Step "%s" gives no counts, so `suppress_below` does not apply to it.', step)
    with located(step=step):
        cells, base = published_cells(result, run.geography, settings, bands)
    notes = [_rounding_note(result, base), *_interval_notes(cells, run.level, bands)]
    if settings.suppress_below and has_counts:
        notes.append(
            f"Figures that stand for a count above 0 and below {settings.suppress_below:g} are withheld."
        )
    if settings.suppress_unreliable:
        notes.append("Unreliable figures are withheld.")
    if (cells["mark"] == "c").any():
        notes.append("Some further figures are withheld, so that none can be worked out from the totals.")
    return ReleasedTable(
        step=step,
        title=record.title
        or ((run.record.title or step) if len(settings.steps or run.record.steps) == 1 else step),
        keys=result.keys,
        measure=result.measure,
        estimator=record.estimator,
        method=record.method,
        notes=tuple(notes),
        checks={check.check: check.status for check in run.record.checks if check.step == step},
        waived=tuple(sorted(check for at, check in waived if at == step)),
        cells=cells,
    )


def _rounding_note(result: Result, base: float) -> str:
    if not is_additive(result):
        return (
            f"Figures are rounded to {base:.10f}".rstrip("0").rstrip(".")
            + ". Larger areas are weighted by population."
        )
    return (
        f"Figures are rounded to multiples of {base:g}, so that they add up to their totals. "
        "To that end, some go to the farther of their two neighbouring multiples."
    )


def _interval_notes(cells: pd.DataFrame, level: float, bands: tuple[float, float]) -> list[str]:
    if cells["lower"].isna().all():
        return ["No measure of error is available for these estimates."]
    return [
        f"Intervals are meant to hold the true value {level * 100:g} times in 100, and are rounded outward. "
        "A total has one only where the method gives it.",
        f"An estimate needs caution if its coefficient of variation is above {bands[0]:.1%}, "
        f"and is unreliable above {bands[1]:.1%}.",
    ]
