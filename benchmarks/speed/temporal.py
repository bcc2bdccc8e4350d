"""Speed beside lme4, and growth with the number of areas. Name parts to run only those."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import arealis
from arealis.stats import SarEffects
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
    write_toml,
)

PAGE = "accuracy/temporal.md"
CASE = CASES / "finland-commuters"
AREAS = (350, 3_500, 35_000)


def beside_glmer(scratch: Path) -> bool:
    """Time the whole of `arealis.estimate`, checks and intervals included, against glmer's fit alone."""
    labels = {"area": str, "period": str}
    tables = {
        name: pd.read_csv(CASE / f"{name}.csv", dtype=labels) for name in ("census", "survey", "population")
    }
    fit = partial(arealis.estimate, "census-update", model="year-effects", **tables)
    printed = rscript(Path(__file__).with_suffix(".R"), CASE, scratch / "lme4.csv").split()
    both = fit().estimates.merge(pd.read_csv(scratch / "lme4.csv", dtype=labels), how="left")
    gap = (both["estimate"] - both["lme4"]).abs().max(skipna=False)
    if not gap < 0.003:
        sys.exit(f"The estimates differ from lme4's by {gap}")
    theirs, ours = float(printed[0]), cpu_seconds(fit, 10)
    header = ["`year-effects`", f"`glmer`, lme4 {printed[1]}", "Times as fast", "Largest difference"]
    row = [f"{ours:.3f} s", f"{theirs:.2f} s", f"{theirs / ours:.0f}", f"{gap:.4f}"]
    publish(PAGE, "glmer", markdown_table(header, [row]))
    return theirs / ours >= 15


def inputs(areas: int) -> dict[str, pd.DataFrame]:
    """Return ten years with the case's 160 sampled persons per area."""
    return drawn("census-drift", np.random.default_rng(1), areas=areas, periods=10, sample_size=160 * areas)


def growth(scratch: Path) -> bool:
    """Time each size in this process, and take the memory of a whole run on the largest."""
    sizes = [inputs(areas) for areas in AREAS]
    rows, met = [], True
    for model in ("year-effects", "auto"):
        # A child starts with its parent's peak, so memory is measured before this process has grown.
        round_file = write_round(scratch, "census-update", sizes[-1], options={"model": model})
        _, memory = measured_run(round_file, scratch / model)
        rows.append([f"`{model}`", f"{memory:.2f} GiB"])
        met &= memory < 2
    for row, model in zip(rows, ("year-effects", "auto"), strict=True):
        times = [cpu_seconds(partial(arealis.estimate, "census-update", model=model, **t), 2) for t in sizes]
        worst = max(np.divide(times[1:], times[:-1]))
        row[1:1] = [*(f"{seconds:.2f} s" for seconds in times), f"{worst:.1f}"]
        met &= worst <= 12
    header = ["Model", *(f"{areas:,} areas" for areas in AREAS), "Steepest growth per tenfold", "Peak memory"]
    publish(PAGE, "growth", f"{markdown_table(header, rows)}\n\nProcessor time on one thread; {hardware()}.")
    return met


def geography(scratch: Path, width: int = 100) -> bool:
    """Measure whole runs of `rao-yu` on a square map with spatial effects, flat, nested and spatial."""
    rng, areas = np.random.default_rng(1), width**2
    direct = drawn("rao-yu-panel", rng, areas=areas, periods=5, area_variance=0)["direct"].assign(
        population=1000
    )
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(width, width))
    pairs, codes = sparse.coo_array(sparse.kronsum(line, line, "csr")), direct["area"].unique()
    direct["estimate"] += SarEffects(pairs.tocsr()).spread(0.7, rng.normal(size=areas)).repeat(5)
    row, column = np.divmod(np.arange(areas), width)
    levels = {
        name: (row // side * width + column // side).astype(str)
        for name, side in [("district", 5), ("region", 25)]
    }
    arealis.write_csv(pd.DataFrame({"area": codes, **levels}), scratch / "areas.csv")
    arealis.write_csv(
        pd.DataFrame({"area": codes[pairs.row], "neighbour": codes[pairs.col]}), scratch / "neighbours.csv"
    )
    arealis.write_csv(direct, scratch / "direct.csv")
    rows, met = [], True
    for title, options in [
        ("Flat", {"geographic_effects": False}),
        ("Nested", {}),
        ("Spatial", {"spatial": "sar"}),
    ]:
        step = {
            "estimator": "rao-yu",
            "inputs": {"direct": "direct.csv"},
            "options": {"covariates": ["x"], **options},
        }
        places = {"areas": "areas.csv", "neighbours": "neighbours.csv"}
        settings = {"name": "speed", "geography": places, "steps": {"step": step}}
        seconds, memory = measured_run(
            write_toml(scratch / "map.toml", settings), scratch / title, "--no-report"
        )
        rows.append([title, f"{seconds:.0f} s", f"{memory:.2f} GiB"])
        met &= memory < 2
    publish(PAGE, "geography", markdown_table(["Model", "Processor time", "Peak memory"], rows))
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        parts = {part.__name__: part for part in (geography, beside_glmer, growth)}
        short = [name for name in sys.argv[1:] or parts if not parts[name](Path(folder))]
    sys.exit(f"Short of its bounds: {', '.join(short)}" if short else 0)
