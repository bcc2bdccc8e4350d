"""The accuracy of `ebp`, `unit-logistic` and `nested-error`, for docs/accuracy/unit-level.md.

python -m benchmarks.accuracy.unit_level [earnings|nested-error|regions ...]
"""

import logging
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import arealis
from arealis.stats.sampling import SamplingPlan
from arealis_unit_level.example import COVARIATES, households, with_targets
from benchmarks.common import DATA, markdown_table, publish

PAGE = "accuracy/unit-level.md"
DESIGNS = {
    "Simple random": SamplingPlan(),
    "Two-stage": SamplingPlan(cluster_size=6, intraclass_correlation=0.15, strata=2, oversampling=2),
    "Informative": SamplingPlan(informative=0.5),
}
DRAWS = 50  # fewer than the default, which changes the noise of an interval and not its coverage
OLD = {"use_weights": False, "use_clusters": False, "geographic_effects": False}

Methods = Mapping[str, tuple[str, Mapping[str, Any]]]


def true_figures(units: pd.DataFrame, by: str, target: str, line: float | None) -> pd.Series:
    """Return each place's figures by their definitions, with no code of the estimators."""
    found = {}
    for place, rows in units.groupby(by).indices.items():
        y = np.sort(units[target].to_numpy()[rows])
        found[place, "mean"] = y.mean()
        if line is not None:
            found[place, "head_count"], found[place, "median"] = (y < line).mean(), np.median(y)
            found[place, "poverty_gap"] = (1 - y / line).clip(0).mean()
            found[place, "gini"] = y @ np.arange(1 - len(y), len(y), 2) / len(y) / y.sum()
    return pd.Series(found, name="truth")


def study(
    population: Callable[[np.random.Generator], pd.DataFrame],
    plan: SamplingPlan,
    fraction: float,
    methods: Methods,
    repetitions: int,
) -> pd.DataFrame:
    """Return every estimate of an area or a region in every repetition, beside the truth."""
    found = []
    for repetition in range(repetitions):
        rng = np.random.default_rng([1, repetition])
        units = population(rng)
        area, geography = (
            pd.factorize(units["area"], sort=True)[0],
            units[["area", "region"]].drop_duplicates(),
        )
        sizes = np.rint(fraction * np.bincount(area)).astype(int)
        design = plan.from_units(area, sizes, units["income"].to_numpy(), rng)
        sample = units.take(design.index).join(design).reset_index(drop=True)
        for name, (estimator, options) in methods.items():
            covariates, target = options["covariates"], options["target"]
            known = {"census": units[["area", *covariates]]}
            if estimator == "nested-error":
                means = units.groupby("area")[covariates].mean().assign(total=np.bincount(area))
                known = {"means": means.reset_index()}
            result = arealis.estimate(
                estimator, sample=sample, **known, geography=geography, seed=repetition, options=options
            )
            line = options.get("poverty_line", 0.6 * units[target].median()) if estimator == "ebp" else None
            for level, table in (("area", result.estimates), ("region", result.tables["larger_areas"])):
                cells = table if "indicator" in table else table.assign(indicator="mean")
                cells = cells.join(true_figures(units, level, target, line), on=["area", "indicator"])
                found.append(cells.assign(method=name, level=level))
    return pd.concat(found, ignore_index=True)


def rows(label: str, cells: pd.DataFrame) -> list[list[str]]:
    """Summarise a study, with a row for each method and indicator."""
    cells = cells.assign(covered=cells["truth"].between(cells["lower"] - 1e-9, cells["upper"] + 1e-9))
    summary = []
    for (method, indicator), own in cells.groupby(["method", "indicator"], sort=False):
        areas, coverage = own.dropna(subset="direct"), own.groupby("level")["covered"].mean()
        ours, direct = (np.linalg.norm(areas[name] - areas["truth"]) for name in ("estimate", "direct"))
        figures = [f"{ours / direct:.3f}", f"{coverage['area']:.1%}", f"{coverage['region']:.1%}"]
        summary.append([label, str(method), f"`{indicator}`", *figures])
    return summary


def table(block: str, first: str, lines: list[list[str]]) -> None:
    header = [first, "Method", "Figure", "RMSE over direct's", "Coverage, areas", "Coverage, larger areas"]
    publish(PAGE, block, markdown_table(header, lines))


def workers() -> pd.DataFrame:
    """The states are grouped in the order of the alphabet, so their groups have no effects."""
    units = pd.read_csv(DATA / "us_earnings_2000.csv.gz").rename(columns={"earnings": "income"})
    group = pd.factorize(units["area"], sort=True)[0] // 6
    return units.assign(region=group.astype(str), experience2=units["experience"] ** 2)


def earnings() -> None:
    units, lines = workers(), []
    line = 0.6 * units["income"].median()
    units["low"] = (units["income"] < line) * 1.0
    model = {"target": "income", "covariates": ["schooling", "experience", "experience2"], "draws": DRAWS}
    fixed = {**model, "poverty_line": line, "indicators": ["head_count"]}
    for label, plan in DESIGNS.items():
        methods: dict[str, tuple[str, Mapping[str, Any]]] = {
            "`ebp`": ("ebp", fixed),
            "`unit-logistic`": ("unit-logistic", {**model, "target": "low"}),
        }
        if plan.is_simple:
            five = ["mean", "median", "head_count", "poverty_gap", "gini"]
            methods["`ebp`, the survey's own line"] = ("ebp", {**model, "indicators": five})
            methods["`ebp` as in emdi"] = (
                "ebp",
                {**fixed, **OLD, "area_means": False, "residuals": "normal"},
            )
        lines += rows(label, study(lambda rng: units, plan, 0.08, methods, 12))
    table("earnings", "Sample", lines)


def nested_error() -> None:
    schools = pd.read_csv(DATA / "california_schools.csv").rename(columns={"score": "income"})
    schools["region"] = (pd.factorize(schools["area"], sort=True)[0] // 6).astype(str)
    lines = []
    for name, units, covariates, fraction in (
        ("Schools", schools, ["meals", "learners"], 0.15),
        ("Earnings", workers(), ["schooling", "experience", "experience2"], 0.08),
    ):
        model = {"target": "income", "covariates": covariates}
        methods = {"Default": ("nested-error", model), "Design ignored": ("nested-error", model | OLD)}
        for label, plan in DESIGNS.items():
            cells = study(lambda rng, units=units: units, plan, fraction, methods, 40)  # type: ignore[misc]
            lines += rows(f"{name}, {label.lower()}", cells)
    table("nested-error", "Population and sample", lines)


def regions() -> None:
    sizes, lines = np.random.default_rng(0).integers(150, 450, 60), []
    census = households(sizes, np.random.default_rng(0))
    region = np.repeat(np.arange(60) // 5, sizes)
    model = {"target": "income", "covariates": COVARIATES, "draws": DRAWS}
    poverty = {**model, "poverty_line": 280, "indicators": ["head_count"]}
    linear = {"target": "income", "covariates": ["rooms", "earners"]}
    flat = {"geographic_effects": False}
    methods = {
        "`ebp`": ("ebp", poverty),
        "`unit-logistic`": ("unit-logistic", {**model, "target": "renting"}),
        "`nested-error`": ("nested-error", linear),
        "`nested-error`, flat": ("nested-error", linear | flat),
    }
    for label, between in (("None", 0.0), ("As large as the areas'", 0.1)):

        def population(rng: np.random.Generator, between: float = between) -> pd.DataFrame:
            effects = np.repeat(rng.normal(0, 0.1, 60), sizes) + rng.normal(0, between, 12)[region]
            return with_targets(census, effects, rng).assign(region=region.astype(str))

        lines += rows(label, study(population, DESIGNS["Two-stage"], 0.08, methods, 12))
    table("regions", "Regional effects", lines)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {"earnings": earnings, "nested-error": nested_error, "regions": regions}
    for part in sys.argv[1:] or parts:
        parts[part]()
