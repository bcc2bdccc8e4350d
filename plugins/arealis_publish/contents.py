"""Gather what a release says of each step: its figures, its notes and its revisions."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from arealis import Release, ReleasedTable, Result, Run, counted, listing, located
from arealis_publish import marks, notes, provenance, rules
from arealis_publish.corrections import Earlier, History, with_revisions
from arealis_publish.indicator import Indicator, indicators_of
from arealis_publish.intervals import with_errors_of_given_totals
from arealis_publish.levels import Levels, levels_of, without_uninhabited
from arealis_publish.protection import Protected, protect
from arealis_publish.published import published_cells
from arealis_publish.settings import ReleaseSettings
from arealis_publish.sign_off import is_waived, public_explanation, release_settings
from arealis_publish.validation import cv_bands
from arealis_publish.whole import Whole

log = logging.getLogger("arealis")


@dataclass(frozen=True)
class _Step:
    name: str
    result: Result
    levels: Levels
    indicators: list[Indicator]

    @classmethod
    def of(cls, run: Run, name: str, settings: ReleaseSettings) -> Self:
        with located(step=name):
            result = with_errors_of_given_totals(run, name)
            levels = levels_of(result.estimates["area"], run.geography, settings.levels)
            levels = without_uninhabited(levels, run, name, result.estimates["area"])
            return cls(name, result, levels, list(indicators_of(name, result, levels)))


def released_tables(
    run: Run, settings: ReleaseSettings, superseded: Sequence[tuple[Release, Run]] = ()
) -> list[ReleasedTable]:
    """Protect the published steps together. `superseded` is what they correct, oldest first."""
    steps = [_Step.of(run, name, settings) for name in dict.fromkeys(settings.steps or run.record.steps)]
    for warning in dict.fromkeys(text for step in steps for text in _warnings(step, settings)):
        log.warning("%s", warning)
    whole = Whole([one for step in steps for one in step.indicators], run.period)
    earlier = [
        (step.name, Earlier(table, _Step.of(old_run, table.step, release_settings(old_run)).indicators))
        for release, old_run in superseded
        for step in steps
        for table in _continued(step, release)
    ]
    bands = cv_bands(run.record.settings, settings)
    decided = dict(
        zip(whole.indicators, protect(whole, settings, bands[1], History.of(whole, earlier)), strict=True)
    )
    tables = [_released_table(run, step, decided, settings, bands) for step in steps]
    if not superseded:
        return tables
    before = [next(iter(_continued(step, superseded[-1][0])), None) for step in steps]
    return [with_revisions(table, previous) for table, previous in zip(tables, before, strict=True)]


def _continued(step: _Step, release: Release) -> list[ReleasedTable]:
    """Return the earlier table that a step continues. A renamed one is known by its labels."""
    alike = [table for table in release.tables if table.keys == step.result.keys]
    cells = step.result.estimates
    return [table for table in alike if table.step == step.name] or [
        table
        for table in alike
        if all(cells[key].drop_duplicates().isin(table.cells[key]).mean() > 0.5 for key in table.keys)
    ]


def _warnings(step: _Step, settings: ReleaseSettings) -> Iterator[str]:
    yield from step.levels.warnings
    missing = notes.missing_areas(step.result, step.levels)
    if len(missing) and any(one.table.groups.size for one in step.indicators):
        yield (
            f'Step "{step.name}" has no estimate for {counted(len(missing), "area")} of the geography: '
            f"{listing(missing)}. The totals that would include them, that of all areas too, are marked as "
            "not available. If those areas are out of scope, remove them from the geography and run again."
        )
    for one in step.indicators:
        if settings.suppress_below and not rules.stands_for_counts(one):
            subject = f', indicator "{one.labels["indicator"]}",' if "indicator" in one.labels else ""
            yield f'Step "{step.name}"{subject} gives no counts, so `suppress_below` does not apply to it.'


def _released_table(
    run: Run,
    step: _Step,
    decided: dict[Indicator, Protected],
    settings: ReleaseSettings,
    bands: tuple[float, float],
) -> ReleasedTable:
    record, title = run.record.steps[step.name], run.record.title or run.record.name
    cells, checks = _cells(run, step, decided, settings, bands), dict(provenance.checks_of(run, step.name))
    areas = run.geography.areas
    names = areas.set_index("area")["name"].dropna() if areas is not None and "name" in areas else pd.Series()
    explanations = {name: public_explanation(run, check) for name, check in checks.items()}
    is_alone = len(settings.steps or run.record.steps) == 1
    return ReleasedTable(
        step=step.name,
        title=record.title or (title if is_alone else f"{title}: {step.name}"),
        keys=record.keys,
        measure=record.measure,
        estimator=record.estimator,
        method=provenance.method_of(run, step.name, settings),
        notes=(
            *_figure_notes(step, decided, settings),
            *notes.table_notes(step.result, cells, run.level, bands, settings),
            *notes.area_notes(step.result, step.levels, names, cells),
        ),
        checks={name: check.status for name, check in checks.items()},
        check_summaries={name: check.summary for name, check in checks.items()},
        waived=tuple(sorted(name for name, check in checks.items() if is_waived(run, check))),
        explanations={name: text for name, text in explanations.items() if text},
        measures={one.labels.get("indicator", ""): str(one.measure) for one in step.indicators},
        sources=provenance.sources_of(run, step.name, settings),
        cells=cells,
    )


def _cells(
    run: Run,
    step: _Step,
    decided: dict[Indicator, Protected],
    settings: ReleaseSettings,
    bands: tuple[float, float],
) -> pd.DataFrame:
    """Return a step's published figures, one indicator after another."""
    parts: dict[str | None, list[pd.DataFrame]] = {}
    for one in step.indicators:
        part = published_cells(one, decided[one], run.geography, bands, settings.decimals)
        parts.setdefault(one.labels.get("indicator"), []).append(part)
    # Categories that were protected one by one go back beside each other.
    joined = [pd.concat(categories).sort_index(kind="stable") for categories in parts.values()]
    cells, keys = pd.concat(joined, ignore_index=True), ["level", *step.result.keys]
    if unsurveyed := notes.unsurveyed_periods(step.result):
        unobserved = cells["period"].map(unsurveyed).astype("str").where(cells["estimate"].notna())
        cells["mark"] = unobserved.where(cells["mark"] != marks.LOW).fillna(cells["mark"])
    last = ["reliability", "mark"]
    return cells[[*keys, *cells.columns.drop([*keys, *last]), *last]]


def _figure_notes(step: _Step, decided: dict[Indicator, Protected], settings: ReleaseSettings) -> list[str]:
    """Give each note once, and name its indicators unless it holds for all."""
    described: dict[str, list[Indicator]] = {}
    for one in step.indicators:
        for note in notes.figure_notes(one, decided[one], settings):
            described.setdefault(note, []).append(one)
    return [
        note
        if len(some) == len(step.indicators)
        else f"For {', '.join(dict.fromkeys(next(iter(one.labels.values())) for one in some))}: {note}"
        for note, some in described.items()
    ]
