"""Study `missing-gspree` and `direct-spree` against known truth: `python -m benchmarks.accuracy.missing`."""

import logging
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import arealis
from arealis.numerics import rake
from arealis_missing.generators import CensusWithGaps, GapOptions, SyntheticOptions, SyntheticWithGaps
from benchmarks.common import CASES, DATA, markdown_table, publish
from benchmarks.study import evaluate, figure, study_file

PAGE = "accuracy/missing.md"
Tables = Mapping[str, pd.DataFrame]
MODEL = study_file("missing-model.toml")
SURVEY = {"sample_size": 60_000}
LABELS = {
    "gspree": "default target",
    "gspree_without_totals": "without category totals",
    "direct_spree": "`direct-spree`",
}


def under_model(options: Mapping[str, Any], target: str | None = None, **changes: Any) -> Tables:
    """Run the study file with other generator options and, if a target is named, for that alone."""
    study = dict(MODEL)
    if target is not None:
        study["estimators"] = {"gspree": {"estimator": "missing-gspree", "options": {"target": target}}}
    return evaluate(study, generator={"options": options}, **changes)


def measures(tables: Tables, estimator: str) -> list[str]:
    """Return the shares' RMSE in percentage points, the estimated over the true MSE, and the coverage."""
    status = tables["estimators"].set_index("estimator").loc[estimator]
    rmse, ratio, coverage = (
        figure(tables, estimator, name, quantity="share") for name in ("rmse", "mse_ratio", "coverage")
    )
    lost = int(status["failed"] + status["not_converged"])
    return [
        f"{100 * rmse:.3f}",
        f"{ratio:.2f}",
        f"{coverage:.1%}" + (f" ({lost} fits failed)" if lost else ""),
    ]


def model_rows(main: Mapping[str, Tables]) -> Iterator[list[str]]:
    for setting, options in ("register", {}), ("survey", SURVEY):
        for name, label in LABELS.items():
            yield [setting, label, *measures(main[setting], name)]
        others = [
            ("`superpopulation`, against Nθ", {"truth": "superpopulation"}, "superpopulation"),
            ("persons in households", {"households": True}, "auto"),
            ("`imputed`", {}, "imputed") if options else ("20 units an area", {"area_size": 17}, "auto"),
        ]
        if options:
            others.append(("20 sampled an area", {"sample_size": 4000}, "auto"))
        for label, more, target in others:
            yield [setting, label, *measures(under_model(options | more, target, repetitions=50), "gspree")]


def parameter_rows(main: Mapping[str, Tables]) -> Iterator[list[str]]:
    true = SyntheticOptions(**MODEL["generator"]["options"])
    yield [
        "true",
        "",
        *(f"{v:g}" for v in (true.beta, true.effect_variance, true.response_variance, true.response_spread)),
    ]
    for setting, tables in main.items():
        for name in "gspree", "gspree_without_totals":
            means = tables["parameters"].query("estimator == @name").set_index("parameter")["mean"]
            xi = means.filter(like="xi[").sort_index()
            variance = means.filter(like="effect_variance").mean()
            values = f"{means['beta']:.3f}", f"{variance:.4f}", f"{means['response_variance']:.3f}"
            yield [setting, "yes" if name == "gspree" else "no", *values, f"{xi.iloc[0] - xi.iloc[-1]:.3f}"]


def real_rows() -> Iterator[list[str]]:
    designs = [("register", rate, {}) for rate in (0.05, 0.25, 0.5)] + [
        ("survey", 0.25, {"sample_size": 120_000})
    ]
    for interaction in 0.0, 0.05:
        for setting, rate, more in designs:
            options = {"missing_rate": rate, "interaction_variance": interaction, **more}
            tables = evaluate("missing-households.toml", generator={"options": options})
            cells = [", ".join(measures(tables, name)) for name in LABELS]
            yield [setting, f"{rate:.0%}", "broken" if interaction else "holds", *cells]


def false_alarms(options: Mapping[str, Any], repetitions: int = 200) -> str:
    """Return how often the test rejects at 5% when missingness is unrelated to category."""
    rng = np.random.default_rng(MODEL["seed"])
    simulator = SyntheticWithGaps().simulator(
        {}, SyntheticOptions(areas=100, response_spread=0, **options), rng
    )
    results = (
        arealis.estimate(
            "missing-gspree", **simulator.sample(simulator.population(rng), rng), structure="common"
        )
        for _ in range(repetitions)
    )
    p_values = np.array(
        [r.parameters.set_index("parameter").at["informative_p_value", "value"] for r in results]
    )
    return f"{np.mean(p_values < 0.05):.1%} of {repetitions}"


def real_samples(repetitions: int, **options: Any) -> Iterator[tuple[Tables, pd.Series, pd.DataFrame]]:
    """Yield inputs that are drawn from the 2011 household census, with its true counts and its regions."""
    table = pd.read_csv(DATA / "england_wales_household_type.csv").astype({"count": float})
    proxy, true = (table.loc[table["year"] == year, ["area", "category", "count"]] for year in (2001, 2011))
    regions = pd.read_csv(CASES / "england-ethnicity" / "areas.csv")[["area", "region"]]
    regions = proxy[["area"]].drop_duplicates().merge(regions, how="left").fillna("Wales")
    rng = np.random.default_rng(MODEL["seed"])
    simulator = CensusWithGaps().simulator({"proxy": proxy, "population": true}, GapOptions(**options), rng)
    for _ in range(repetitions):
        tables = simulator.sample(simulator.population(rng), rng)
        yield tables, true.set_index(["area", "category"])["count"].sort_index(), regions


def share_mse(counts: Any, true: pd.Series) -> float:
    return float(((100 * (np.ravel(counts) - true) / true.groupby("area").transform("sum")) ** 2).mean())


def judged(tables: Tables, true: pd.Series, regions: pd.DataFrame, name: str, **options: Any) -> list[float]:
    """Return the shares' MSE, and the coverage of the cells and of the regions."""
    result = arealis.estimate(name, **tables, geography=regions, tolerance=1e-4, **options)
    cells, larger = (
        t.set_index(["area", "category"]) for t in (result.estimates, result.tables["larger_areas"])
    )
    region = true.index.get_level_values("area").map(regions.set_index("area")["region"])
    summed = true.groupby([region, "category"]).sum()
    held = (t[f.index].between(f["lower"], f["upper"]).mean() for t, f in ((true, cells), (summed, larger)))
    return [share_mse(cells["estimate"][true.index], true), *held]


def summary(figures: list[list[float]]) -> list[str]:
    mse, *held = np.mean(figures, axis=0)
    return [f"{mse**0.5:.3f}", *("" if np.isnan(share) else f"{share:.1%}" for share in held)]


def two_stage() -> None:
    plan = {"cluster_size": 12, "intraclass_correlation": 0.1, "strata": 2, "oversampling": 2}
    rows: dict[str, list[list[float]]] = {}
    for number, (tables, true, regions) in enumerate(real_samples(8, sample_size=100_000, sampling=plan)):
        shuffled = regions.assign(region=np.random.default_rng(number).permutation(regions["region"]))
        unclustered = {**tables, "observed": tables["observed"].drop(columns="cluster")}
        spree = arealis.estimate("spree", **{name: t for name, t in tables.items() if name != "observed"})
        for label, figures in {
            "`missing-gspree`": judged(tables, true, regions, "missing-gspree"),
            "with `geographic_effects = false`": judged(
                tables, true, regions, "missing-gspree", geographic_effects=False
            ),
            "with regions assigned at random": judged(tables, true, shuffled, "missing-gspree"),
            "with the clusters not given": judged(unclustered, true, regions, "missing-gspree"),
            "`direct-spree`": judged(tables, true, regions, "direct-spree"),
            "SPREE": [
                share_mse(spree.estimates.set_index(["area", "category"])["estimate"][true.index], true),
                np.nan,
                np.nan,
            ],
        }.items():
            rows.setdefault(label, []).append(figures)
    header = ["Estimator", "RMSE", "Cells covered", "Regions covered"]
    publish(PAGE, "two-stage", markdown_table(header, ([label, *summary(f)] for label, f in rows.items())))


def raked_missing_part(tables: Tables) -> np.ndarray:
    """Return the observed table plus a copy of it that is raked to the margins of what is missing."""
    observed = tables["observed"].pivot(index="area", columns="category", values="count")
    areas = tables["area_totals"].set_index("area")["count"] - observed.sum(axis=1)
    categories = tables["category_totals"].set_index("category")["count"] - observed.sum()
    return observed.to_numpy() + rake(observed.to_numpy(), areas.to_numpy(), categories.to_numpy()).table


def rival() -> None:
    rows = []
    for rate, variance in (0.05, 0), (0.25, 0), (0.5, 0), (0.25, 0.05):
        ours, theirs = [], []
        for tables, true, regions in real_samples(8, missing_rate=rate, interaction_variance=variance):
            ours.append(judged(tables, true, regions, "missing-gspree", interaction_variance=variance))
            theirs.append([share_mse(raked_missing_part(tables), true)])
        rows.append([f"{rate:.0%}", f"{variance:g}", *summary(theirs), *summary(ours)])
    header = [
        "Missing",
        "Interaction",
        "RMSE: raking the missing part",
        "`missing-gspree`",
        "Cells covered",
        "Regions covered",
    ]
    publish(PAGE, "rival", markdown_table(header, rows))


def simple_samples() -> None:
    studies = {"register": under_model({}), "survey": under_model(SURVEY)}
    header = ["Setting", "Estimator or variant", "RMSE", "CMSEP / MSE", "Coverage"]
    publish(PAGE, "model", markdown_table(header, model_rows(studies)))
    header = ["Setting", "Category totals", "β", "Var v", "Var b", "ξ, first less last"]
    publish(PAGE, "parameters", markdown_table(header, parameter_rows(studies)))
    header = ["Setting", "Missing", "Response model", "With category totals", "Without", "`direct-spree`"]
    publish(PAGE, "real", markdown_table(header, real_rows()))
    alarms = false_alarms({}), false_alarms({"sample_size": 30_000})
    text = "With missingness unrelated to category in 100 areas, the test rejected at the 5% level in"
    publish(PAGE, "test", f"{text} {alarms[0]} registers and {alarms[1]} surveys.")


if __name__ == "__main__":
    logging.getLogger("arealis").setLevel(logging.ERROR)
    for study in rival, two_stage, simple_samples:
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
