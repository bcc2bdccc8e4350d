"""Study `missing-gspree` and `direct-spree` against known truth: `python -m benchmarks.accuracy.missing`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import arealis
from arealis_missing.generators import SyntheticOptions, SyntheticWithGaps
from benchmarks.common import markdown_table, publish
from benchmarks.study import evaluate, figure, study_file

PAGE = "estimators/missing.md"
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


def main() -> None:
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
    main()
