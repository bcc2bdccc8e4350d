"""Run a study with `arealis evaluate`, and read its tables."""

import sys
import tempfile
import tomllib
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

import arealis
from arealis.cli import main
from benchmarks.common import ROOT, write_toml


def study_file(name: str) -> dict[str, Any]:
    """Return the settings in a file of benchmarks/studies."""
    return tomllib.loads((ROOT / "benchmarks" / "studies" / name).read_text(encoding="utf-8"))


def evaluate(
    study: str | Mapping[str, Any], inputs: Mapping[str, pd.DataFrame] | None = None, **changes: Any
) -> dict[str, pd.DataFrame]:
    """Run a file of benchmarks/studies, or settings like a file's, and return the tables by name.

    `changes` are merged into the settings, and `inputs` go to the generator. A path that begins with
    `data/` or `cases/` is looked for in the reference material.
    """
    if not isinstance(study, Mapping):
        study = study_file(study)
    with tempfile.TemporaryDirectory() as scratch:
        folder, settings = Path(scratch), _merged(study, changes)
        for name, table in (inputs or {}).items():
            arealis.write_csv(table, folder / f"{name}.csv")
            settings = _merged(settings, {"generator": {"inputs": {name: f"{name}.csv"}}})
        write_toml(folder / "study.toml", settings)
        places = ["--out", str(folder / "out"), "--workspace", str(folder / "workspace")]
        with redirect_stdout(sys.stderr):
            if code := main(["evaluate", str(folder / "study.toml"), "--no-pictures", *places]):
                sys.exit(code)
        run = arealis.Workspace(folder / "workspace").run()
        return {name: run.table(table) for name, table in run.record.tables.items()}


def figure(
    tables: Mapping[str, pd.DataFrame],
    estimator: str,
    measure: str,
    *,
    statistic: str = "pooled",
    quantity: str = "estimate",
    by: str = "overall",
    group: str = "all",
) -> float:
    """Return one number of a study's summary."""
    summary = tables["summary"].set_index(["estimator", "quantity", "by", "group", "statistic"])
    return float(summary.loc[(estimator, quantity, by, group, statistic), measure])


def _merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(settings)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged
