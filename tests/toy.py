"""A plugin small enough to check by eye, for testing the platform apart from any real method."""

from typing import ClassVar

import pandas as pd
from pydantic import Field

import arealis
from arealis import Check, Column, Estimator, Finding, Options, Result, TableSchema

COUNTS = "area,category,count\n005,A,30\n005,B,10\n007,A,22\n007,B,41\n009,A,3\n009,B,50\n"
ROUND = 'name = "toy"\n[steps.first]\nestimator = "scaled"\ninputs.counts = "counts.csv"\n'


class ScaledOptions(Options):
    factor: float = Field(2, description="What the counts are multiplied by.")


class Scaled(Estimator):
    """Multiplies counts by a factor, and claims an error of a tenth."""

    name = "scaled"
    options = ScaledOptions
    inputs: ClassVar = {
        "counts": TableSchema(
            description="The counts.",
            columns=(
                Column.label("area"),
                Column.label("category"),
                Column.count(),
                Column.number("variance", required=False),
            ),
            keys=("area", "category"),
        )
    }

    def estimate(self, tables, options, context):
        counts = tables["counts"]
        estimate = counts["count"] * options.factor
        rmse = counts["variance"] ** 0.5 * options.factor if "variance" in counts else estimate / 10
        cells = counts[["area", "category"]].assign(
            estimate=estimate, rmse=rmse, lower=estimate * 0.8, upper=estimate * 1.2, sampled=True
        )
        return Result(
            cells,
            keys=("area", "category"),
            measure="count",
            parameters=arealis.parameter_table({"factor": options.factor, "draw": context.rng().random()}),
            tables={"areas": cells.groupby("area", as_index=False)["estimate"].sum()},
        )


class CeilingOptions(Options):
    most: float = 1000


class Ceiling(Check):
    """No estimate is above a ceiling."""

    name = "ceiling"
    options = CeilingOptions
    blocking = True

    def assess(self, evidence, options):
        cells = evidence.fit.result.estimates
        over = cells[cells["estimate"] > options.most]
        status = "fail" if len(over) else "pass"
        return Finding(status, f"{len(over)} above.", cells["estimate"].max(), options.most, over[["area"]])


@arealis.hookimpl
def arealis_estimators():
    return [Scaled()]


@arealis.hookimpl
def arealis_checks():
    return [Ceiling()]


def write_round(folder, text=ROUND, counts=COUNTS):
    (folder / "counts.csv").write_text(counts, encoding="utf-8")
    (folder / "round.toml").write_text(text, encoding="utf-8")
    return folder / "round.toml"


def read(path):
    return pd.read_csv(path, dtype={"area": str, "period": str})


def install(folder, name, module, source=None, version="1.0"):
    """Lay a distribution out in a folder that is, or will be, on the path."""
    info = folder / f"{name.replace('-', '_')}_distribution-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}-distribution\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(f"[arealis]\n{name} = {module}\n")
    if source is not None:
        (folder / f"{module}.py").write_text(source)
