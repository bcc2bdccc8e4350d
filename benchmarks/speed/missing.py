"""Time `missing-gspree` against lme4, and as the areas grow: `python -m benchmarks.speed.missing`."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import arealis
from arealis.numerics import interactions
from benchmarks.common import (
    CASES,
    cpu_seconds,
    drawn,
    hardware,
    markdown_table,
    measured_run,
    publish,
    rscript,
    write_round,
)

PAGE = "accuracy/missing.md"
NAMES = ("proxy", "observed", "area_totals", "category_totals")


def case_table(name: str, case: str = "households-missing") -> pd.DataFrame:
    return pd.read_csv(CASES / case / f"{name}.csv")


def against_glmer(folder: Path) -> str:
    register = {name: case_table(name) for name in NAMES}
    survey = register | {
        name: case_table(name, "households-survey") for name in ("observed", "sample_totals")
    }
    truth = case_table("truth").sort_values(["area", "category"])
    proxy = register["proxy"].pivot(index="area", columns="category", values="count").to_numpy(float)
    truth.assign(alpha=interactions(proxy).ravel()).to_csv(folder / "cells.csv", index=False)
    printed = rscript(Path(__file__).with_suffix(".R"), folder / "cells.csv", folder / "fitted.csv")
    exact, quick, beta, variance = map(float, printed.split())

    same_model = {"variances": "common", "variance_power": 0, "target": "superpopulation"}
    ours = arealis.estimate("missing-gspree", **register | {"observed": truth}, **same_model)
    values = ours.parameters.set_index("parameter")["value"]
    gap = np.abs(ours.estimates["estimate"] / pd.read_csv(folder / "fitted.csv")["fitted"] - 1).max()
    # glmer maximises the likelihood, which spends one of each area's K degrees of freedom unseen.
    categories = proxy.shape[1]
    ratio = values.filter(like="effect_variance").mean() / (variance * categories / (categories - 1))
    if gap > 0.05 or abs(values["beta"] - beta) > 0.005 or abs(ratio - 1) > 0.1:
        sys.exit(
            f"The fits disagree: counts by {gap:.1%}, beta {values['beta']} and {beta}, variance {ratio}"
        )

    rows = [["`glmer`, a fixed level for each area", f"{exact:.2f}", "", ""]]
    rows.append(["`glmer`, a random level for each area", f"{quick:.2f}", "", ""])
    for name, tables in ("register", register), ("survey", survey):
        seconds = cpu_seconds(lambda tables=tables: arealis.estimate("missing-gspree", **tables))
        ratios = [f"{seconds / peer:.2g}" for peer in (exact, quick)]
        rows.append([f"`missing-gspree` with CMSEP, {name}", f"{seconds:.2f}", *ratios])
    agreement = (
        f"On the complete table, β is {values['beta']:.4f} here and {beta:.4f} in `glmer` with fixed "
        f"levels, and no fitted count differs by more than {gap:.1%}."
    )
    header = ["331 areas × 6", "CPU seconds", "Ratio to the first", "Ratio to the second"]
    return f"{markdown_table(header, rows)}\n\n{agreement}"


def growth(folder: Path, survey: bool) -> list[str]:
    seconds = []
    for areas in 3_500, 35_000:
        size = 200 * areas if survey else None
        tables = drawn("missing-data", np.random.default_rng(1), areas=areas, categories=6, sample_size=size)
        seconds.append(cpu_seconds(lambda tables=tables: arealis.estimate("missing-gspree", **tables), 2))
    _, memory = measured_run(write_round(folder, "missing-gspree", tables), folder, "--no-report")
    times = [f"{value:.2f}" for value in seconds]
    return ["survey" if survey else "register", *times, f"{seconds[1] / seconds[0]:.1f}", f"{memory:.2f}"]


def main() -> None:
    logging.getLogger("arealis").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        peers = against_glmer(Path(scratch))
        rows = [growth(Path(scratch), survey) for survey in (False, True)]
    header = ["6 categories", "3,500 areas, s", "35,000 areas, s", "Ratio", "Peak GiB of `arealis run`"]
    publish(PAGE, "speed", f"{peers}\n\n{markdown_table(header, rows)}\n\nOne thread on {hardware()}.")


if __name__ == "__main__":
    main()
