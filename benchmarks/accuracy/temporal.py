"""Accuracy of the temporal estimators against known truth. Name parts to run only those."""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import arealis
from benchmarks.common import DATA, ROOT, markdown_table, publish
from benchmarks.study import evaluate, figure

PAGE = "accuracy/temporal.md"
# The most that the default may err in years five to nine, as a share of the stale census's error.
BOUNDS = {1987: 0.6, 1997: 0.6, 2007: 0.7}
YEARS = range(1, 10)
COLOURS = {
    "stale census": "#000000",
    "direct": "#999999",
    "single-period": "#CC79A7",
    "year-effects": "#E69F00",
    "linear-trend": "#009E73",
    "random-walk": "#56B4E9",
    "ar1": "#D55E00",
    "auto": "#0072B2",
}
SCENARIOS = {
    "Random walk": ("drift", {}),
    "Fading departures (ρ = 0.5)": ("drift", {"rho": 0.5, "drift": 0.15}),
    "Straight local trends": ("drift", {"drift": 0, "local_trend": 0.05, "national_noise": 0}),
    "No local movement": ("drift", {"drift": 0}),
    "Thin survey, 1,000 a year": ("drift", {"sample_size": 1000}),
    "1% of areas of 300 persons": ("drift", {"proportion": 0.01, "area_size": 300, "sample_size": 2000}),
    "`rao-yu`": ("rao-yu", {}),
    "`rao-yu`, 15 areas, variances of 0.1": (
        "rao-yu",
        {"areas": 15, "area_variance": 0.1, "innovation_variance": 0.1},
    ),
}


def register() -> pd.DataFrame:
    return pd.read_csv(DATA / "finland_commuters.csv", dtype={"area": str})


def by_year(census_year: int) -> pd.DataFrame:
    """Return each estimator's error and coverage by year since the census."""
    tables = evaluate("temporal-finland.toml", generator={"options": {"census_period": str(census_year)}})
    if tables["estimators"][["failed", "not_converged"]].any(axis=None):
        sys.exit(f"Some fits failed:\n{tables['estimators']}")
    counts = register().pivot(index="area", columns="period")
    true = counts["count"] / counts["total"]
    census = true[census_year]
    # The census's interval allows for binomial chance alone, as if nothing had changed.
    reach = 1.96 * np.sqrt(census * (1 - census) / counts["total"][census_year])
    rows = []
    for year in YEARS:
        missed = census - true[census_year + year]
        rows.append(("stale census", year, np.sqrt((missed**2).mean()), (missed.abs() <= reach).mean()))
        cell = {"by": "period", "group": str(census_year + year)}
        rows += [
            (name, year, figure(tables, name, "rmse", **cell), figure(tables, name, "coverage", **cell))
            for name in list(COLOURS)[1:]
        ]
    return pd.DataFrame(rows, columns=["name", "year", "rmse", "coverage"]).pivot(
        index="year", columns="name"
    )


def validation() -> bool:
    """Repeat the paper's validation from three censuses, and return whether the default met its bounds."""
    studies = {census_year: by_year(census_year) for census_year in BOUNDS}
    summary, yearly, met = [], [], True
    for census_year, study in studies.items():
        rmse, coverage = study["rmse"], study["coverage"]
        late = np.sqrt((rmse.loc[5:] ** 2).mean())
        against_census, against_direct = (
            late["auto"] / late["stale census"],
            (rmse["auto"] / rmse["direct"]).max(),
        )
        covered = coverage["auto"].mean()
        met &= against_census <= BOUNDS[census_year] and against_direct <= 1 and 0.92 <= covered <= 0.98
        summary.append([census_year, f"{against_census:.2f}", f"{against_direct:.2f}", f"{covered:.1%}"])
        yearly += [
            [census_year, year]
            + [f"{100 * rmse.loc[year, name]:.2f} ({100 * coverage.loc[year, name]:.0f})" for name in COLOURS]
            for year in YEARS
        ]
    header = [
        "Census",
        "Error in years 5–9, stale census = 1",
        "Error in the worst year, direct = 1",
        "Coverage",
    ]
    publish(PAGE, "validation", markdown_table(header, summary))
    publish(PAGE, "years", markdown_table(["Census", "Year", *COLOURS], yearly))
    draw(studies)
    return met


def draw(studies: dict[int, pd.DataFrame]) -> None:
    picture = Figure(figsize=(10, 6), layout="constrained")
    panels = picture.subplots(2, len(studies), sharex=True, sharey="row")
    for (errors, coverages), (census_year, study) in zip(panels.T, studies.items(), strict=True):
        coverages.axhspan(92, 98, color="#eeeeee")
        for name, colour in COLOURS.items():
            style = {
                "color": colour,
                "linewidth": 2.5 if name == "auto" else 1.1,
                "linestyle": "--" if name in ("stale census", "direct") else "-",
            }
            errors.plot(100 * study["rmse"][name], label=name, **style)
            if name != "stale census":
                coverages.plot(100 * study["coverage"][name], **style)
        errors.set_title(f"Census of {census_year}")
        coverages.set(xlabel="Years since the census", xticks=YEARS)
    panels[0, 0].set(ylabel="Error (percentage points)", ylim=(0, None))
    panels[1, 0].set_ylabel("Coverage of 95% intervals (%)")
    picture.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    picture.savefig(ROOT / "docs" / "images" / "temporal-finland.png", dpi=110)


def further_figures(repetitions: int = 6) -> bool:
    """Judge changes, a gap, a forecast and benchmarking, from censuses that the validation does not use."""
    generator = arealis.installed_plugins().generators["register-panel"]
    rng, found = np.random.default_rng(1), {}
    for census_year in (1990, 1995, 2000, 2005):
        options = generator.options(census_period=census_year, periods=10)
        simulator = generator.simulator({"register": register().astype({"period": str})}, options, rng)
        population = simulator.population(rng)
        true = simulator.truth(population)["estimate"].to_numpy().reshape(-1, 10)
        periods = np.arange(census_year, census_year + 10).astype(str)
        surveyed = [1, 2, 3, 5, 6, 7, 8]
        for _ in range(repetitions):
            tables = dict(simulator.sample(population, rng))
            tables["survey"] = tables["survey"][~tables["survey"]["period"].isin(periods[[4, 9]])]
            sizes = tables["population"]["total"].to_numpy().reshape(-1, 10)
            national = pd.DataFrame({"period": periods, "estimate": np.average(true, weights=sizes, axis=0)})
            plain = arealis.estimate("census-update", **tables)
            benchmarked = arealis.estimate("census-update", **tables, benchmark=national, change_from="first")
            for name, table, right, columns in [
                ("Surveyed years", plain.estimates, true, surveyed),
                ("Surveyed years, benchmarked", benchmarked.estimates, true, surveyed),
                ("Year 4, with no survey", plain.estimates, true, [4]),
                ("Year 9, forecast", plain.estimates, true, [9]),
                ("Change from the year before", plain.tables["changes"], np.diff(true), [0, 1, 2, 5, 6, 7]),
                (
                    "Change over eight years, benchmarked",
                    benchmarked.tables["changes"],
                    true[:, 1:] - true[:, :1],
                    [7],
                ),
            ]:
                estimate, lower, upper = (
                    (table[column].to_numpy().reshape(right.shape) - right)[:, columns]
                    for column in ("estimate", "lower", "upper")
                )
                found.setdefault(name, []).append(
                    [np.mean(estimate**2), np.mean((lower <= 0) & (upper >= 0))]
                )
    means = {name: np.mean(values, axis=0) for name, values in found.items()}
    rows = [[name, f"{100 * np.sqrt(mse):.2f}", f"{covered:.1%}"] for name, (mse, covered) in means.items()]
    publish(PAGE, "further", markdown_table(["Figure", "Error (points)", "Coverage"], rows))
    return True


def synthetic() -> bool:
    """Judge the defaults on populations whose movement is known."""
    rows = []
    for title, (study, options) in SCENARIOS.items():
        tables = evaluate(f"temporal-{study}.toml", generator={"options": options})
        model, direct = (
            figure(tables, name, "rmse", by="sampled", group="always") for name in ("model", "direct")
        )
        coverage = figure(tables, "model", "coverage")
        unsampled = figure(tables, "model", "coverage", by="sampled", group="never")
        ratio = figure(tables, "model", "mse_ratio")
        lost = tables["estimators"].set_index("estimator").loc["model", ["failed", "not_converged"]].sum()
        rows.append(
            [title, f"{model / direct:.2f}", f"{coverage:.1%}", f"{unsampled:.1%}", f"{ratio:.2f}", lost]
        )
    header = [
        "Population",
        "Error, direct = 1",
        "Coverage",
        "Never sampled",
        "Estimated / true MSE",
        "Failed fits",
    ]
    publish(PAGE, "synthetic", markdown_table(header, rows))
    return not any(row[-1] for row in rows)


if __name__ == "__main__":
    parts = {"validation": validation, "further": further_figures, "synthetic": synthetic}
    short = [name for name in sys.argv[1:] or parts if not parts[name]()]
    sys.exit(f"Short of its bounds: {', '.join(short)}" if short else 0)
