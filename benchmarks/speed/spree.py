"""Time raking and GSPREE beside their peers: `python -m benchmarks.speed.spree [raking] [fits] [rounds]`."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import arealis
from arealis.numerics import (
    FloatArray,
    effect_variances,
    fit_multinomial,
    interactions,
    rake,
    structure_design,
)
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

PAGE = "estimators/spree.md"
INPUTS = ("proxy", "survey", "area_totals", "category_totals")


def case(name: str) -> dict[str, pd.DataFrame]:
    return {table: pd.read_csv(CASES / name / f"{table}.csv") for table in INPUTS}


def synthetic(areas: int) -> dict[str, pd.DataFrame]:
    """Return a table of 20 categories, with about 50 respondents in each area."""
    rng = np.random.default_rng(areas)
    return drawn("composition", rng, areas=areas, categories=20, area_size=5000, sample_size=50 * areas)


def arrays(tables: dict[str, pd.DataFrame]) -> tuple[FloatArray, ...]:
    """Return the proxy with its zeros filled, the survey and the two margins."""
    proxy, survey = (
        tables[name].pivot(index="area", columns="category", values="count") for name in INPUTS[:2]
    )
    parts = (
        proxy.clip(lower=0.5),
        survey.reindex_like(proxy).fillna(0),
        tables["area_totals"].set_index("area")["count"][proxy.index],
        tables["category_totals"].set_index("category")["count"][proxy.columns],
    )
    return tuple(np.ascontiguousarray(part, dtype=float) for part in parts)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Run a slow peer once, and return its time and its answer."""
    answers = []
    return cpu_seconds(lambda: answers.append(work()), repeats=1), answers[0]


def raking_row(name: str, tables: dict[str, pd.DataFrame]) -> list[str]:
    import humanleague
    from ipfn.ipfn import ipfn  # type: ignore[import-untyped]

    proxy, _, rows, columns = arrays(tables)
    # humanleague stops at an absolute error of 1e-8. On this scale that is our relative 1e-10.
    rows, columns = (100 * margin / columns.min() for margin in (rows, columns))
    peers = {
        "humanleague": lambda: humanleague.ipf(proxy, [[0], [1]], [rows, columns])[0],
        # ipfn is asked for margins to 1e-8 only; ours stop at 1e-10.
        "ipfn": lambda: ipfn(
            proxy.copy(), [rows, columns], [[0], [1]], convergence_rate=1e-8, rate_tolerance=1e-12
        ).iteration(),
    }
    times = []
    for peer in peers.values():
        seconds, table = timed(peer)
        np.testing.assert_allclose(rake(proxy, rows, columns).table, table, rtol=1e-6)
        times.append(seconds)
    ours = cpu_seconds(lambda: rake(proxy, rows, columns), repeats=10)
    return [
        name,
        f"{1000 * ours:.1f} ms",
        *(f"{1000 * t:,.0f} ms" for t in times),
        f"{min(times) / ours:.0f}",
    ]


def raking() -> str:
    rows = [
        raking_row("33,647 × 5", case("england-neighbourhoods")),
        raking_row("190,000 × 20", synthetic(190_000)),
    ]
    return markdown_table(["Raking", "Arealis", "humanleague", "ipfn", "Times the faster (target 40)"], rows)


def r_fit(function: str, proxy: FloatArray, survey: FloatArray) -> float:
    """Return R's time for a fit, after checking that ours gives the same at R's variances."""
    sampled = survey.any(axis=1)
    area, category = (np.char.add("x", codes.astype(str)) for codes in np.indices(survey[sampled].shape))
    columns = {
        "area": area,
        "category": category,
        "count": survey[sampled],
        "alpha": interactions(proxy)[sampled],
    }
    with tempfile.TemporaryDirectory() as scratch:
        cells, out = Path(scratch, "cells.csv"), Path(scratch, "out.csv")
        pd.DataFrame({name: values.ravel() for name, values in columns.items()}).to_csv(cells, index=False)
        seconds, beta, *found = map(
            float, rscript(Path(__file__).with_suffix(".R"), cells, out, function).split()
        )
        theirs = pd.read_csv(out)["fitted"]
    variances = effect_variances(proxy.shape, np.array(found)) if found else None
    fit = fit_multinomial(survey, structure_design([interactions(proxy)], "common"), variances)
    np.testing.assert_allclose(fit.coefficients[-1], beta, rtol=1e-4)
    np.testing.assert_allclose((fit.sample_sizes[:, None] * fit.shares)[sampled].ravel(), theirs, rtol=1e-3)
    return seconds


def fits() -> str:
    tables: dict[str, Any] = case("england-ethnicity")
    proxy, survey, rows, columns = arrays(tables)

    def fit(mixed: bool) -> None:
        variances = effect_variances(proxy.shape) if mixed else None
        found = fit_multinomial(
            survey, structure_design([interactions(proxy)], "common"), variances, tolerance=1e-6
        )
        assert found.converged and rake(found.shares, rows, columns).converged

    glm, glmer = min(r_fit("glm", proxy, survey) for _ in range(3)), r_fit("glmer", proxy, survey)
    work = [
        ("Fixed GSPREE, fitted and raked", cpu_seconds(lambda: fit(False), 20), "glm", glm, "100"),
        ("Mixed GSPREE, fitted and raked", cpu_seconds(lambda: fit(True), 20), "glmer", glmer, "100"),
        (
            "The default `gspree` from data frames, with checks, errors and tests",
            cpu_seconds(lambda: arealis.estimate("gspree", **tables)),
            "glmer",
            glmer,
            "",
        ),
    ]
    lines = [
        [name, f"{1000 * ours:,.1f} ms", f"{peer}: {1000 * theirs:,.0f} ms", f"{theirs / ours:,.1f}", target]
        for name, ours, peer, theirs, target in work
    ]
    return markdown_table(["309 × 6", "Arealis", "R", "Times faster", "Target"], lines)


def rounds() -> str:
    lines, times = [], []
    for areas in (19_000, 190_000):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            seconds, memory = measured_run(write_round(folder, "gspree", synthetic(areas)), folder)
        times.append(seconds)
        lines.append(
            [f"{areas:,} × 20", f"{seconds:.1f} s", f"{seconds / times[0]:.1f}", f"{memory:.2f} GiB"]
        )
    return markdown_table(
        ["`arealis run`, defaults", "Time", "Ratio (target 12)", "Peak memory (target 2 GiB)"], lines
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rounds, raking, fits)}
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or parts:
            publish(
                PAGE, f"speed-{chosen}", f"{parts[chosen]()}\n\nProcessor time on one thread; {hardware()}."
            )
