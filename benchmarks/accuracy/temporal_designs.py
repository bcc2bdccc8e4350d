"""The temporal estimators on realistic designs, and for larger areas. Name parts to run only those."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import arealis
from benchmarks.common import DATA, markdown_table, publish

PAGE = "accuracy/temporal.md"
TWO_STAGE = {"cluster_size": 10, "intraclass_correlation": 0.1, "strata": 2, "oversampling": 2}
ROTATING = {"waves": 5, "persistence": 0.875}
REGIONAL = {
    "census-update": ("census-drift", {"sample_size": 16_000}, {}),
    "rao-yu": ("rao-yu-panel", {"sampling_variance": 2}, {"covariates": "x"}),
}
Draw = tuple[dict[str, pd.DataFrame], pd.DataFrame]


def draws(name: str, count: int, inputs: Any = None, seed: int = 1, **options: Any) -> Iterator[Draw]:
    """Yield a generator's inputs with their true values."""
    generator, rng = arealis.installed_plugins().generators[name], np.random.default_rng(seed)
    simulator = generator.simulator(inputs or {}, generator.options(**options), rng)
    for _ in range(count):
        population = simulator.population(rng)
        yield dict(simulator.sample(population, rng)), simulator.truth(population)


def scores(table: pd.DataFrame, truth: pd.DataFrame) -> list[float]:
    """Return the mean squared error, the coverage, and the direct estimates' mean squared error."""
    both = table.merge(truth.rename(columns={"estimate": "true"}), on=["area", "period"])
    held = both["true"].between(both["lower"], both["upper"]).mean()
    model, direct = (((both.get(name, np.nan) - both["true"]) ** 2).mean() for name in ("estimate", "direct"))
    return [model, held, direct]


def comparison_row(title: str, found: list[Any]) -> tuple[list[str], bool]:
    """Sum up the scores of pairs of fits, and say whether the first of each pair covers as it should."""
    (mse, held, direct), (other_mse, other_held, _) = np.mean(found, axis=0)
    row = [
        f"{np.sqrt(mse / direct):.2f}",
        f"{held:.1%}",
        f"{np.sqrt(other_mse / direct):.2f}",
        f"{other_held:.1%}",
    ]
    return [title, *row], 0.92 <= held <= 0.98


def designs(repetitions: int = 2) -> bool:
    """Sample the Finnish register in several ways, and judge the nine years after each census."""
    register = {"register": pd.read_csv(DATA / "finland_commuters.csv", dtype={"area": str, "period": str})}
    rows = []
    for title, plan, as_counts in [
        ("Two stages, as records", TWO_STAGE, False),
        ("Two stages, as bare counts", TWO_STAGE | {"strata": 1}, True),
        ("Rotating panel of persons", ROTATING, False),
        ("Rotating panel in two stages", TWO_STAGE | ROTATING, False),
    ]:
        found = []
        for year in (1987, 1997, 2007):
            settings = {"census_period": year, "periods": 10, "sample_size": 30_000, "sampling": plan}
            for tables, truth in draws("register-panel", repetitions, register, year, **settings):
                if as_counts:
                    cells = tables["survey"].groupby(["area", "period"])["count"]
                    tables["survey"] = cells.agg(count="sum", total="size").reset_index()
                later = truth[truth["period"] != str(year)]
                ignored = {"design_effect": 1, "sampling_correlation": 0}
                fits = (arealis.estimate("census-update", **tables, **options) for options in ({}, ignored))
                found.append([scores(fit.estimates, later) for fit in fits])
        rows.append(comparison_row(title, found))
    header = ["Survey", "Error, direct = 1", "Coverage", "Design ignored: error", "Design ignored: coverage"]
    publish(PAGE, "designs", markdown_table(header, [row for row, _ in rows]))
    return all(met for _, met in rows)


def earnings(count: int) -> Iterator[Draw]:
    """Yield four independent samples of a real, skewed population as direct estimates by state."""
    workers, rng = (
        pd.read_csv(DATA / "us_earnings_2000.csv.gz", dtype={"area": str}),
        np.random.default_rng(1),
    )
    by_area = workers.groupby("area")
    true = by_area.agg(estimate=("earnings", "mean"), x=("schooling", "mean")).reset_index()
    truth = true.merge(pd.DataFrame({"period": list("1234")}), how="cross")
    for _ in range(count):
        samples = pd.concat(by_area.sample(frac=0.08, random_state=rng).assign(period=t) for t in "1234")
        cells = samples.groupby(["area", "period"])["earnings"]
        direct = cells.agg(estimate="mean", variance="var", sample_size="size").reset_index()
        direct["variance"] *= 0.92 / direct["sample_size"]
        yield {"direct": direct.merge(true[["area", "x"]])}, truth


def direct_estimates(repetitions: int = 30) -> bool:
    """Judge `rao-yu` with and without its allowance for the sampling errors."""
    rotating, separate = {"sampling_correlation": 0.7}, {"sampling_correlation": 0}
    rows = []
    for title, samples, allowed, ignored in [
        ("Autocorrelation 0.7, given", draws("rao-yu-panel", repetitions, **rotating), rotating, separate),
        ("Autocorrelation 0.7, not given", draws("rao-yu-panel", repetitions, **rotating), {}, separate),
        ("Mean earnings, variances smoothed", earnings(repetitions), {}, {"smooth_variances": False}),
    ]:
        found = [
            [
                scores(arealis.estimate("rao-yu", **tables, covariates="x", **options).estimates, truth)
                for options in (allowed, ignored)
            ]
            for tables, truth in samples
        ]
        rows.append(comparison_row(title, found))
    header = ["Direct estimates", "Error, direct = 1", "Coverage", "Without: error", "Without: coverage"]
    publish(PAGE, "direct", markdown_table(header, [row for row, _ in rows]))
    # A correlation that is not given is often missed, so that row has no bounds.
    return all(met for row, met in rows if "not given" not in row[0])


def region_row(estimator: str, repetitions: int = 40, **signal: float) -> tuple[list[str], bool]:
    """Judge one estimator's areas and regions, nested and flat."""
    generator, settings, options = REGIONAL[estimator]
    found = []
    for tables, truth in draws(generator, repetitions, areas=80, regions=8, **settings, **signal):
        geography = pd.DataFrame({"area": truth["area"].unique(), "region": np.repeat(list("ABCDEFGH"), 10)})
        if estimator == "rao-yu":
            tables["direct"] = tables["direct"].assign(population=1000)
        for nested in (None, False):
            fit = arealis.estimate(
                estimator, **tables, **options, geography=geography, geographic_effects=nested
            )
            cells = truth.merge(fit.estimates[["area", "period", "population"]]).merge(geography)
            sums = cells.eval("estimate = estimate * population").groupby(["region", "period"])
            true = (sums["estimate"].sum() / sums["population"].sum()).rename_axis(["area", "period"])
            of_regions = scores(fit.tables["larger_areas"], true.rename("estimate").reset_index())
            found.append([*scores(fit.estimates, truth)[:2], of_regions[1]])
    (mse, areas, held), (flat_mse, _, flat_held) = np.reshape(found, (-1, 2, 3)).mean(axis=0)
    ratio, shares = np.sqrt(mse / flat_mse), (f"{share:.1%}" for share in (areas, held, flat_held))
    row = [f"`{estimator}`", "Yes" if signal else "No", f"{ratio:.3f}", *shares]
    return row, bool(ratio <= 1.02 and 0.92 <= held <= 0.98)


def regions() -> bool:
    """Judge both estimators, with and without effects that a region's areas share."""
    rows = [
        region_row("census-update", regional_drift=0.06),
        region_row("census-update"),
        region_row("rao-yu", regional_share=0.4),
        region_row("rao-yu"),
    ]
    header = ["Estimator", "True regional effects", "Areas' error, flat = 1"]
    header += ["Coverage of areas", "Coverage of regions", "The same, flat"]
    publish(PAGE, "regions", markdown_table(header, [row for row, _ in rows]))
    return all(met for _, met in rows)


if __name__ == "__main__":
    parts = {"designs": designs, "direct": direct_estimates, "regions": regions}
    short = [name for name in sys.argv[1:] or parts if not parts[name]()]
    sys.exit(f"Short of its bounds: {', '.join(short)}" if short else 0)
