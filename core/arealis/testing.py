"""Conformance checks that any estimator can be held to, given its `example` and its `simulator`.

    @pytest.mark.parametrize("check", arealis.testing.CHECKS)
    def test_conforms(check):
        check("my-estimator")

Each takes an installed estimator's name, or an `Estimator`, and raises `AssertionError` with the reason.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.contribution import Tables
from arealis.contracts.estimator import Context, Estimator, Fit
from arealis.engine.method import Method
from arealis_schemas.errors import InputError, PluginError
from arealis_schemas.options import parse_options
from arealis_schemas.tables import IN_DOMAIN, TableSchema

__all__ = [
    "CHECKS",
    "check_bad_input",
    "check_clustering",
    "check_determinism",
    "check_honest_mse",
    "check_inputs_unchanged",
    "check_result_shape",
    "check_row_order",
    "check_unsampled_areas",
]

_CONTEXT = Context(seed=1)
_CLUSTER_SIZE = 3


def check_result_shape(estimator: Estimator[Any] | str) -> None:
    """The result has the one shape, no negative error, and intervals that hold their estimate."""
    cells = _fit(*_example(estimator)).result.estimates
    noise = 1e-9 * cells["estimate"].abs()
    outside = (cells["lower"] > cells["estimate"] + noise) | (cells["upper"] < cells["estimate"] - noise)
    _require(not outside.any(), f"{outside.sum()} intervals do not hold their estimate.")
    _require(not (cells["rmse"] < 0).any(), "Some rmse is negative.")


def check_row_order(estimator: Estimator[Any] | str) -> None:
    """Tables are matched by label: neither the order of rows nor a frame's index changes an estimate."""
    method, tables = _example(estimator)
    shuffled = {
        name: table.sample(frac=1, random_state=at).reset_index(drop=True)
        for at, (name, table) in enumerate(tables.items())
    }
    first, second = (_fit(method, given).result for given in (tables, shuffled))
    keys = list(first.keys)
    same = first.estimates[keys].equals(second.estimates[keys]) and np.allclose(
        first.estimates["estimate"], second.estimates["estimate"], rtol=1e-6, atol=1e-9, equal_nan=True
    )
    _require(same, "Shuffling the inputs' rows changed the estimates.")


def check_determinism(estimator: Estimator[Any] | str) -> None:
    """The same inputs and seed give the same tables, to the last digit."""
    method, tables = _example(estimator)
    first, second = (_fit(method, tables).result for _ in range(2))
    pairs = [(first.estimates, second.estimates), (first.parameters, second.parameters)]
    pairs += [(table, second.tables[name]) for name, table in first.tables.items()]
    _require(all(one.equals(other) for one, other in pairs), "Two fits differ. Draw only from context.rng().")


def check_inputs_unchanged(estimator: Estimator[Any] | str) -> None:
    """Validating and estimating leave the inputs as they were."""
    method, tables = _example(estimator)
    given = {name: table.copy() for name, table in tables.items()}
    method.estimator.validate(given, method.options, _CONTEXT)
    method.estimator.estimate(given, method.options, _CONTEXT)
    changed = [name for name, table in tables.items() if name not in given or not table.equals(given[name])]
    _require(not changed, f"These inputs were changed: {', '.join(changed)}.")


def check_unsampled_areas(estimator: Estimator[Any] | str) -> None:
    """No area of the inputs is lost, and one with no sample is marked so and claims no certainty."""
    method, tables = _example(estimator)
    cells = _fit(method, tables).result.estimates
    lost = {area for table in tables.values() if "area" in table for area in table["area"]} - set(
        cells["area"]
    )
    _require(not lost, f"Areas of the inputs are not in the result: {sorted(lost)[:5]}.")
    unsampled = cells[~cells["sampled"]]
    _require(len(unsampled) > 0, "No cell is marked as unsampled. The example needs an area with no sample.")
    certain = (unsampled["rmse"] == 0) & (unsampled["estimate"] != 0)
    _require(not certain.any(), f"{certain.sum()} unsampled cells claim an error of 0.")
    _require(
        "direct" not in cells or unsampled["direct"].isna().all(), "An unsampled cell has a direct estimate."
    )


def check_bad_input(estimator: Estimator[Any] | str) -> None:
    """Awkward tables give a sound result or an `InputError`, and never a crash or NaN."""
    method, tables = _example(estimator)
    for name, table in tables.items():
        for fault, spoiled in _spoiled(table):
            try:
                given = method.prepare({**tables, name: spoiled})
                method.validate(given, _CONTEXT)
                method.fit(given, _CONTEXT)
            except InputError:
                continue
            except PluginError as error:
                raise AssertionError(f'With {fault} in "{name}": {error}') from error


def check_honest_mse(estimator: Estimator[Any] | str, repetitions: int = 60) -> None:
    """Under the estimator's own simulator, the claimed MSE is near the true one and intervals nearly cover.

    This is a quick test for gross faults, with room for its own noise: a factor of 1.5 in the MSE, and 7
    points of coverage. A study with `arealis evaluate` gives the precise figures.
    """
    method, tables = _example(estimator)
    _require(method.estimator.simulates, "The estimator has no `simulator`.")
    fit = _fit(method, tables)
    simulator = method.estimator.simulator(fit, method.estimator.simulation_options())
    keys, draws = list(fit.result.keys), []
    for repetition in range(repetitions):
        rng = _CONTEXT.rng(repetition)
        population = simulator.population(rng)
        truth = simulator.truth(population)[[*keys, "estimate"]].rename(columns={"estimate": "truth"})
        given = method.prepare(simulator.sample(population, rng))
        cells = method.fit(given, replace(_CONTEXT, seed=repetition)).result.estimates
        draws.append(cells.merge(truth, on=keys).dropna(subset=["estimate", "rmse"]))
    judged = pd.concat(draws)
    _require(len(judged) > 0, "No cell has both an MSE and a true value.")
    ratio = (judged["rmse"] ** 2).sum() / ((judged["estimate"] - judged["truth"]) ** 2).sum()
    noise = 1e-9 * judged["truth"].abs()
    coverage = judged["truth"].between(judged["lower"] - noise, judged["upper"] + noise).mean()
    _require(1 / 1.5 <= ratio <= 1.5, f"The claimed MSE is {ratio:.2f} times the true one.")
    _require(coverage >= _CONTEXT.level - 0.07, f"The intervals cover {coverage:.1%}.")


def check_clustering(estimator: Estimator[Any] | str) -> None:
    """The intervals widen if a survey's records turn out to be clustered, or the estimator refuses clusters.

    The example's survey becomes clusters of identical records, and is fitted with and without the column
    `cluster`. A model that overlooks clusters takes their noise for differences between areas, so its
    intervals can also be too wide. They may therefore narrow, but only toward those that one record from
    each cluster gives. An estimator that takes no survey records passes.
    """
    method, tables = _example(estimator)
    for name, schema in method.estimator.inputs.items():
        records = _in_clusters(tables[name], schema) if name in tables and _is_survey(name, schema) else None
        if records is None:
            continue
        single = records.drop(columns="cluster")
        try:
            plain = _widths(method, {**tables, name: single})
            clustered = _widths(method, {**tables, name: records})
        except InputError:
            continue
        if clustered.sum() > 1.02 * plain.sum() or not plain.any():
            continue
        thinned = _widths(method, {**tables, name: single.iloc[::_CLUSTER_SIZE]})
        _require(
            (clustered - thinned).abs().sum() < (clustered - plain).abs().sum(),
            f'With clusters of identical records in "{name}", the intervals are '
            f"{clustered.sum() / plain.sum():.2f} times as wide as without. Read the input with "
            "arealis.stats.survey, or refuse the column `cluster`.",
        )


CHECKS = (
    check_result_shape,
    check_row_order,
    check_determinism,
    check_inputs_unchanged,
    check_unsampled_areas,
    check_bad_input,
    check_honest_mse,
    check_clustering,
)


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise AssertionError(otherwise)


def _example(estimator: Estimator[Any] | str) -> tuple[Method, Tables]:
    chosen = installed_plugins().estimators[estimator] if isinstance(estimator, str) else estimator
    _require(chosen.has_example, "The estimator has no `example`.")
    frames, options = chosen.example(np.random.default_rng(1))
    method = Method(chosen, "under test", parse_options(chosen.options, dict(options)))
    return method, method.prepare(frames)


def _fit(method: Method, tables: Mapping[str, pd.DataFrame]) -> Fit[Any]:
    try:
        method.validate(tables, _CONTEXT)
        return method.fit(tables, _CONTEXT)
    except PluginError as error:
        raise AssertionError(str(error)) from error


def _widths(method: Method, frames: Mapping[str, pd.DataFrame]) -> pd.Series:
    result = _fit(method, method.prepare(frames)).result
    cells = result.estimates.set_index(list(result.keys))
    return (cells["upper"] - cells["lower"]).dropna()


def _is_survey(name: str, schema: TableSchema) -> bool:
    return schema.survey or name in ("survey", "sample")


def _in_clusters(table: pd.DataFrame, schema: TableSchema) -> pd.DataFrame | None:
    """Return as many records, in clusters of identical ones, if the table can be given as records."""
    if schema.keys and schema.records_if not in table:
        if not schema.survey or schema.records_if is None or "count" not in table or "cluster" in table:
            return None
        if "total" in table:
            # A record's answer goes in `count`, and in any own column that is declared to hold 0 or 1.
            own = [c.name for c in schema.columns if c.at_most == 1 and c.name not in ("share", IN_DOMAIN)]
            numbers = {1.0: table["count"], 0.0: table["total"] - table["count"]}
            table = pd.concat(
                table.assign(total=number, **dict.fromkeys(["count", *own], answer))
                for answer, number in numbers.items()
            ).sort_index(kind="stable")
        persons = "total" if "total" in table else "count"
        table = table.iloc[np.repeat(np.arange(len(table)), table[persons].round().astype(int))]
        table = table.drop(columns=persons).assign(weight=1.0)
    elif not schema.survey and "weight" not in table:
        return None
    first = np.arange(len(table)) // _CLUSTER_SIZE * _CLUSTER_SIZE
    return (
        table.iloc[first]
        .drop(columns="design_effect", errors="ignore")
        .assign(cluster=first)
        .reset_index(drop=True)
    )


def _spoiled(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    table = table.reset_index(drop=True)
    yield "a single row", table.head(1)
    for name, values in table.items():
        if pd.api.types.is_numeric_dtype(values):
            yield f'"{name}" all 0', table.assign(**{str(name): 0.0})
        else:
            yield (
                f'an unknown "{name}"',
                table.assign(**{str(name): values.mask(table.index == 0, "unknown")}),
            )
