"""Turn a study file into work, finding its problems before the long part begins."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from arealis import (
    ArealisError,
    Context,
    Geography,
    Input,
    InputError,
    Measure,
    Method,
    Problems,
    Result,
    Workspace,
    blamed_on,
    installed_plugins,
    listing,
    located,
    parse_options,
    read_input,
    require_inputs,
    suggestion,
)
from arealis_bootstrap.cells import Cells, Grouping, wholes
from arealis_bootstrap.study.repetitions import Entrant, Quantities, Repetitions
from arealis_bootstrap.study.settings import DIRECT, Competitor, Study
from arealis_bootstrap.trials import Trials, shared_rng

_PILOT_SAMPLES = 3  # one sample may be unlucky; an estimator that fails on three is set up wrongly


@dataclass(frozen=True)
class Plan:
    """A study that is ready to run."""

    repetitions: Repetitions
    inputs: dict[str, Input]
    settings: dict[str, Any]
    """The study file with every default filled in."""


def plan_study(study: Study, folder: Path, workspace: Workspace) -> Plan:
    """Resolve the names, read the inputs, and try each competitor on a sample."""
    generators, methods = installed_plugins().generators, {}
    with Problems() as problems:
        for name, competitor in study.estimators.items():
            with problems.caught(), _concerning(name):
                methods[name] = Method.resolve(competitor)
        generator = generators[study.generator.name]
        with problems.caught():
            options = parse_options(generator.options, study.generator.options, "generator.options")
        inputs = _read_inputs(study, folder, workspace)
    areas = inputs["geography"].table if study.geography else None
    context, plugin = Context(study.level, study.seed, areas), generators.owners[generator.name]
    tables = {name: inputs[name].table.copy(deep=False) for name in study.generator.inputs}
    origins = {name: given.origin for name, given in inputs.items()}
    with blamed_on(plugin, f'generator "{generator.name}"'), located(files=origins):
        simulator = generator.simulator(tables, options, shared_rng(context))
    settings = study.model_dump(mode="json")
    settings["generator"]["options"] = options.model_dump(mode="json", by_alias=True)
    for name, method in methods.items():
        settings["estimators"][name] |= method.procedure.model_dump(mode="json")
    trials = Trials.of(simulator, plugin, context, study.population)
    return Plan(_piloted(study, methods, trials), inputs, settings)


@contextmanager
def _concerning(name: str) -> Iterator[None]:
    try:
        yield
    except ArealisError as error:
        error.problems = tuple(replace(p, cause=f'Estimator "{name}": {p.cause}') for p in error.problems)
        raise


def _read_inputs(study: Study, folder: Path, workspace: Workspace) -> dict[str, Input]:
    schemas = installed_plugins().generators[study.generator.name].inputs
    wanted = {n: (source, schemas[n]) for n, source in study.generator.inputs.items() if n in schemas}
    if study.geography:
        wanted["geography"] = study.geography, Geography.schema
    inputs = {}
    with Problems() as problems:
        with problems.caught():
            require_inputs(schemas, study.generator.inputs)
        for name, (source, schema) in wanted.items():
            with problems.caught(), located(input=name):
                inputs[name] = read_input(source, schema, folder=folder, workspace=workspace)
    return inputs


def _piloted(study: Study, methods: Mapping[str, Method], trials: Trials) -> Repetitions:
    truth, sample = trials.draw(0)
    entrants, results = {}, {}
    with Problems() as problems:
        for name, method in methods.items():
            with problems.caught(), _concerning(name):
                entrants[name] = _entrant(study.estimators[name], method, list(sample))
                results[name] = _pilot(entrants[name], trials)
    cells = _cells(truth, results, trials)
    parts = wholes(cells.labels) if any(result.is_composition for result in results.values()) else None
    quantities = Quantities(cells, parts, _sums(study, cells, results))
    return Repetitions(trials, entrants, quantities, _direct_from(study, results))


def _entrant(competitor: Competitor, method: Method, sampled: list[str]) -> Entrant:
    schemas = method.estimator.inputs
    sources = {name: name for name in schemas if name in sampled} | competitor.inputs
    with Problems() as problems:
        for name in (*competitor.inputs, *competitor.without):
            if name not in schemas:
                problems.add(f'It has no input "{name}".', suggestion(name, schemas))
        for table in competitor.inputs.values():
            if table not in sampled:
                problems.add(f'The generator draws no table "{table}".', suggestion(table, sampled))
        for name, schema in schemas.items():
            if schema.required and (name not in sources or name in competitor.without):
                problems.add(
                    f'It needs the input "{name}", and gets none.',
                    f'The generator draws {", ".join(sampled)}. Choose one with inputs.{name} = "TABLE".',
                )
    return Entrant(method, {ours: table for ours, table in sources.items() if ours not in competitor.without})


def _pilot(entrant: Entrant, trials: Trials) -> Result:
    errors = []
    for number in range(_PILOT_SAMPLES):
        sample, context = trials.draw(number)[1], replace(trials.context_of(number), want_mse=False)
        try:
            tables = entrant.tables(sample)
            entrant.method.validate(tables, context)
            return entrant.method.fit(tables, context).result
        except ArealisError as error:
            errors.append(error)
    raise errors[0]


def _cells(truth: pd.DataFrame, results: Mapping[str, Result], trials: Trials) -> Cells:
    """Return the cells of the truth, once it is clear that every competitor estimates those same things."""
    first_name, first = next(iter(results.items()))
    keys = [name for name in truth.columns if any(name in result.keys for result in results.values())]
    with trials.blame():
        if "estimate" not in truth or "area" not in keys:
            raise ValueError('its truth lacks the column "area" or "estimate"')
    if truth.duplicated(keys).any():
        raise InputError(
            f"The generator's truth has several values for each {' and '.join(keys)}.",
            f"Choose estimators with its keys. Its columns are {listing(truth.columns)}.",
        )
    cells = Cells(truth[keys].reset_index(drop=True))
    with Problems() as problems:
        for name, result in results.items():
            if set(result.keys) != set(keys) or not np.any(cells.rows(result.estimates) >= 0):
                problems.add(
                    f'Estimator "{name}" estimates none of the cells whose truth is known.',
                    f"Its keys are {', '.join(result.keys)}, and the truth's are {', '.join(keys)}.",
                )
            if (Measure(result.measure).additive) != (Measure(first.measure).additive):
                problems.add(
                    f'Estimator "{name}" gives a {result.measure}, but "{first_name}" a {first.measure}.',
                    "One truth cannot judge both. Put them in separate studies.",
                )
    return cells


def _sums(study: Study, cells: Cells, results: Mapping[str, Result]) -> dict[str, Grouping]:
    measure = next(iter(results.values())).measure
    with Problems() as problems:
        if study.sums and not Measure(measure).additive:
            problems.add(f"The estimates are each a {measure}, which cannot be summed.", "Leave `sums` out.")
        for name, keys in study.sums.items():
            for key in keys:
                if key not in cells.keys:
                    problems.add(f'"sums.{name}": there is no key "{key}".', suggestion(key, cells.keys))
    sums = {name: Grouping.by(cells.labels, list(dict.fromkeys(keys))) for name, keys in study.sums.items()}
    for name, grouping in sums.items():
        keys = grouping.groups.keys
        for estimator, result in results.items():
            table = result.tables.get(name, pd.DataFrame())
            if {*keys} <= {*table.columns} and table.duplicated(keys).any():
                raise InputError(
                    f'Table "{name}" of "{estimator}" has several rows for one {" and ".join(keys)}.',
                    f"Give all of its keys in sums.{name}, or choose another name for the sum.",
                )
    return sums


def _direct_from(study: Study, results: Mapping[str, Result]) -> str | None:
    having = [name for name, result in results.items() if "direct" in result.estimates]
    if isinstance(study.direct, str):
        if study.direct not in having:
            raise InputError(f'Estimator "{study.direct}" has no `direct` column.', suggestion("", having))
        return study.direct
    return having[0] if having and study.direct and DIRECT not in results else None
