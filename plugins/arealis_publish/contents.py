"""Gather what a release says of each step: its figures, its notes and its revisions."""

import logging
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from arealis import ReleasedTable, Run, counted, located
from arealis_publish import marks
from arealis_publish.errors import with_errors_of_given_totals
from arealis_publish.figures import published_cells
from arealis_publish.indicators import by_indicator
from arealis_publish.layout import usable_levels
from arealis_publish.notes import figure_notes, table_notes
from arealis_publish.protection import stands_for_counts
from arealis_publish.settings import ReleaseSettings
from arealis_publish.validation import cv_bands

log = logging.getLogger("arealis")


def released_tables(
    run: Run, settings: ReleaseSettings, waived: Collection[tuple[str, str]]
) -> list[ReleasedTable]:
    """Protect each step that the round publishes. `waived` holds (step, check) pairs."""
    steps = list(dict.fromkeys(settings.steps or run.record.steps))
    tables = [_released_table(run, step, settings, waived) for step in steps]
    if len(tables) > 1 and any((table.cells["mark"] == marks.CONFIDENTIAL).any() for table in tables):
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
    withheld = both["revised"].isna() & both["mark"].isin([marks.CONFIDENTIAL, marks.UNRELIABLE])
    if exposed := int((both["previous"].notna() & withheld).sum()):
        log.warning(
            'Step "%s": the superseded release shows %s that this one suppresses.',
            table.step,
            counted(exposed, "figure"),
        )
    moved = (both["change"] != 0) & both[["previous", "revised"]].notna().any(axis="columns")
    # What is withheld now is not repeated here, even though it was published before.
    both["previous"] = both["previous"].mask(withheld)
    revisions: pd.DataFrame = both.loc[
        moved, [*keys, "previous", "revised", "change", "previous_mark", "mark"]
    ]
    return replace(table, revisions=revisions.reset_index(drop=True))


def _released_table(
    run: Run, step: str, settings: ReleaseSettings, waived: Collection[tuple[str, str]]
) -> ReleasedTable:
    record, bands = run.record.steps[step], cv_bands(run.record.settings, settings)
    with located(step=step):
        cells, notes = _protected(run, step, settings, bands)
    title = run.record.title or run.record.name
    checks = [check for check in run.record.checks if check.step == step]
    return ReleasedTable(
        step=step,
        title=record.title or (title if len(settings.steps or run.record.steps) == 1 else f"{title}: {step}"),
        keys=record.keys,
        measure=record.measure,
        estimator=record.estimator,
        method=record.method,
        notes=tuple(notes),
        checks={check.check: check.status for check in checks},
        check_summaries={check.check: check.summary for check in checks},
        waived=tuple(sorted(check for at, check in waived if at == step)),
        cells=cells,
    )


def _protected(
    run: Run, step: str, settings: ReleaseSettings, bands: tuple[float, float]
) -> tuple[pd.DataFrame, list[str]]:
    """Return a step's published figures, one indicator after another, and their notes."""
    result = with_errors_of_given_totals(run, step)
    levels = usable_levels(result.estimates["area"].drop_duplicates(), run.geography, settings.levels)
    settings = settings.model_copy(update={"levels": levels})
    tables, described = [], dict[str, list[str | None]]()
    for label, part in by_indicator(result):
        if settings.suppress_below and not stands_for_counts(part):
            subject = f'Step "{step}"' + (f', indicator "{label}",' if label else "")
            log.warning("%s gives no counts, so `suppress_below` does not apply to it.", subject)
        cells, base = published_cells(part, run.geography, settings, bands)
        tables.append(
            cells.assign(**{k: part.estimates[k].iloc[0] for k in result.keys if k not in part.keys})
        )
        for note in figure_notes(part, cells, base, settings):
            described.setdefault(note, []).append(label)
    cells, keys = pd.concat(tables, ignore_index=True), ["level", *result.keys]
    notes = [
        note if len(labels) == len(tables) else f"For {', '.join(map(str, labels))}: {note}"
        for note, labels in described.items()
    ]
    notes += table_notes(result, cells, run.level, bands, settings)
    return cells[[*keys, *cells.columns.drop(keys)]], notes
