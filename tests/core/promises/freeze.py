"""Keep what the installed version promises and stores, in a folder named for that version.

Run it once for each release, with the Python of an environment that has the release installed:

    python tests/core/promises/freeze.py
"""

import os
import tarfile
import tempfile
from contextlib import chdir
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from surface import HERE, output_columns, public_surface, write_lines

import arealis
from arealis.cli import main

RELEASE = """
[release]
rounding = 5
suppress_below = 10
approvals = 1
formats = {formats}
"""


def command(*words, accepted=(0,)):
    code = main([str(word) for word in words])
    assert code in accepted, (words, code)


def keep_examples(target):
    """Keep each example, the scaffolded plugin, and the columns that each example's round writes."""
    plugins, columns = arealis.installed_plugins(), set()
    for name in sorted({*plugins.examples, *plugins.estimators}):
        command("init", f"examples/{name}", "--example", name)
        if (file := Path(f"examples/{name}/round.toml")).exists():
            command("run", file, "--out", f"out/{name}", "--no-report", "--workspace", "scratch")
            columns |= {f"{name}/{line}" for line in output_columns(Path("out", name))}
    command("plugins", "new", "kept-method", "--out", "plugin")
    write_lines(columns, target / "outputs.txt")
    pack(target / "examples.tar.xz", "examples", "plugin")


def steps_of(name, tables, options, rng):
    """Return the tables and options of each step: the estimator's example, then harder surveys."""
    steps = {"plain": (tables, options)}
    if "sample" in tables:
        sample = tables["sample"]
        design = sample.assign(
            weight=sample["weight"] * rng.uniform(0.5, 1.5, len(sample)),
            stratum=sample["area"],
            cluster=sample["area"] + "-" + (sample.groupby("area").cumcount() // 4).astype(str),
        )
        steps["clustered"] = (tables | {"sample": design}, options)
    if name == "gspree":
        counts = tables["survey"]
        records = counts.loc[counts.index.repeat((counts["count"] // 4).astype(int)), ["area", "category"]]
        weighted = records.assign(weight=rng.uniform(10, 50, len(records)).round(1))
        steps["weighted"] = (tables | {"survey": weighted}, options)
    return steps


def write_round(name, steps, *, geography, tail=""):
    folder = Path("rounds", name)
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f'name = "{name}"', "seed = 1"]
    if geography:
        tables = [table for tables, _ in steps.values() for table in tables.values() if "area" in table]
        areas = sorted({area for table in tables for area in table["area"]})
        regions = [f"R{1 + 4 * at // len(areas)}" for at in range(len(areas))]
        arealis.write_csv(pd.DataFrame({"area": areas, "region": regions}), folder / "areas.csv")
        lines.append('geography.areas = "areas.csv"')
    for step, (tables, options) in steps.items():
        lines += [f"[steps.{step}]", f'estimator = "{options.get("estimator", name)}"']
        given = {key: value for key, value in options.items() if key != "estimator" and value is not None}
        lines += [f"options.{key} = {value!r}" for key, value in given.items()]
        for input, table in tables.items():
            arealis.write_csv(table, folder / f"{step}-{input}.csv")
            lines.append(f'inputs.{input} = "{step}-{input}.csv"')
    (folder / "round.toml").write_text("\n".join([*lines, tail]), encoding="utf-8")
    command("run", folder / "round.toml", "--out", "out/last", "--no-report", accepted=(0, 3))


def keep_workspace(target):
    """Keep a run of each estimator, a bootstrap, a study, a waiver, a release and its correction."""
    plugins, examples = arealis.installed_plugins(), {}
    flat = {"spree", "direct-spree", "microsimulation"}
    for name, estimator in plugins.estimators.items():
        rng = np.random.default_rng(2)
        tables, options = estimator.example(rng)
        examples[name] = dict(tables)
        write_round(name, steps_of(name, dict(tables), dict(options), rng), geography=name not in flat)
    tables = examples["gspree"]
    bootstrap = 'mse = { method = "bootstrap", replicates = 50 }'
    write_round("bootstrap", {"plain": (tables, {"estimator": "gspree"})}, geography=True, tail=bootstrap)
    study = 'name = "study"\nseed = 1\nrepetitions = 10\ngenerator.name = "composition"\n'
    Path("study.toml").write_text(study + 'estimators.spree.estimator = "spree"\n', encoding="utf-8")
    command("evaluate", "study.toml", "--out", "out/study")
    tail = RELEASE.format(formats=list(plugins.writers))
    # Totals in thousands fail a blocking check, which is then waived.
    for number, scale in ((1, 0.001), (2, 1)):
        scaled = {name: t.assign(count=t["count"] * scale) for name, t in tables.items() if "totals" in name}
        write_round("tenure", {"plain": (tables | scaled, {"estimator": "spree"})}, geography=True, tail=tail)
        for check in {c.check for c in arealis.Workspace().run().record.checks if c.blocks}:
            command("waive", "latest", check, "--reason", "The totals are provisional.")
        with patch.dict(os.environ, LOGNAME="approver"):
            command("approve", "latest")
        correction = ["--supersedes", "1", "--reason", "The totals were in thousands."] if number == 2 else []
        with patch.object(arealis.Workspace, "append", _with_relative_folder(arealis.Workspace.append)):
            command("release", "latest", "--out", f"release-{number}", *correction)
    pack(target / "workspace.tar.xz", "workspace/workspace.duckdb", "release-1", "release-2")


def _with_relative_folder(append):
    """The ledger holds a release's whole path, which belongs to one machine."""
    return lambda self, kind, subject, details, *rest: append(
        self, kind, subject, {**details, "folder": Path(details["folder"]).name}, *rest
    )


def pack(archive, *names):
    with tarfile.open(archive, "w:xz") as packed:
        for name in names:
            packed.add(
                name, filter=lambda member: member.replace(uid=0, gid=0, uname="", gname="", deep=False)
            )


if __name__ == "__main__":
    target = HERE.resolve() / version("arealis")
    target.mkdir(exist_ok=True)
    os.environ.update(LOGNAME="producer", AREALIS_WORKSPACE="workspace")
    write_lines(public_surface(), target / "surface.txt")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        keep_workspace(target)
        keep_examples(target)
