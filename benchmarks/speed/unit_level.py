"""The speed of `ebp` beside svy-sae, and its memory on a large census, for docs/accuracy/unit-level.md.

SVY_SAE_PYTHON=path/to/python python -m benchmarks.speed.unit_level [peer|census ...]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import arealis
from arealis_unit_level.example import COVARIATES, households, with_targets
from benchmarks.common import (
    CASES,
    ONE_THREAD,
    cpu_seconds,
    hardware,
    markdown_table,
    measured_run,
    publish,
    write_round,
)

PAGE = "accuracy/unit-level.md"
LINE, REPLICATES = 10924.32, 10  # a tenth of svy-sae's default, which favours it


def peer(folder: Path) -> None:
    """Time both on the Austrian data, with the same model and indicators, once their answers agree."""
    if not (python := os.environ.get("SVY_SAE_PYTHON")):
        sys.exit("Set SVY_SAE_PYTHON to a Python 3.12 or later that has svy-sae.")
    tables = {}
    for name, file in (("sample", "sample.csv"), ("census", "census.csv.gz")):
        table = pd.read_csv(CASES.parent / "reference" / "ebp-eusilc" / file)
        table = table.drop(columns=["id", "weight"], errors="ignore")
        tables[name] = table.assign(gender=(table["gender"] == "female") * 1.0)
        tables[name].to_csv(folder / f"{name}.csv", index=False)
    covariates = list(tables["census"].columns[1:])
    settings = {"covariates": covariates, "line": LINE, "replicates": REPLICATES}
    (folder / "settings.json").write_text(json.dumps(settings), encoding="utf-8")
    command = [python, str(Path(__file__).with_name("unit_level_svy.py")), str(folder)]
    printed = subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD
    )
    options = {
        "target": "income",
        "covariates": covariates,
        "poverty_line": LINE,
        "indicators": ["mean", "head_count", "poverty_gap", "gini"],
        "transformation": "log",
        "area_means": False,
        "residuals": "normal",
    }
    both = arealis.estimate("ebp", **tables, options=options).estimates.merge(
        pd.read_csv(folder / "peer.csv")
    )
    apart = np.sqrt((((both["estimate"] - both["peer"]) / both["rmse"]) ** 2).mean())
    errors = (both["rmse"] / np.sqrt(both["peer_mse"])).median()
    if len(both) != 4 * 94 or apart > 0.15 or not 0.8 < errors < 1.25:
        sys.exit(f"The answers differ: by {apart:.2f} of an RMSE, and the RMSEs by a factor of {errors:.2f}.")
    theirs = float(printed.stdout.split()[-1])
    ours = cpu_seconds(lambda: arealis.estimate("ebp", **tables, options=options))
    header = ["`ebp`, seconds", "svy-sae, seconds", "Speed-up", "Difference, in RMSEs", "Ratio of RMSEs"]
    row = [f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}", f"{apart:.2f}", f"{errors:.2f}"]
    publish(PAGE, "peer", f"{markdown_table(header, [row])}\n\nProcessor time on {hardware()}.")


def census(folder: Path) -> None:
    """Measure a whole run, from CSV files to the report, with every default."""
    rng, areas, size = np.random.default_rng(1), 1000, 10_000
    units = households(np.full(areas, size), rng)
    units["floor_area"] = np.round(20 * units["rooms"] * rng.lognormal(0, 0.2, len(units)), 1)
    rows = np.sort(rng.choice(len(units), 20_000, replace=False))
    sample = with_targets(units.take(rows), rng.normal(0, 0.15, areas)[rows // size], rng)
    options = {"target": "income", "covariates": [*COVARIATES, "floor_area"], "household_size": "people"}
    path = write_round(folder, "ebp", {"sample": sample, "census": units}, options=options)
    del units
    seconds, memory = measured_run(path, folder)
    header = ["Households", "Areas", "Sample", "Indicators", "Processor seconds", "Peak memory, GiB"]
    row = [f"{areas * size:,}", f"{areas:,}", f"{len(sample):,}", 11, f"{seconds:.0f}", f"{memory:.2f}"]
    publish(PAGE, "census", markdown_table(header, [row]))


if __name__ == "__main__":
    parts = {"peer": peer, "census": census}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
