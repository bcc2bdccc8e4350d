"""The study of Baffour and others' table 1, the level of the tests, and harder designs."""

import numpy as np

from arealis_coverage.estimator import fit_model
from arealis_coverage.generators import CensusGenerator, CensusOptions
from arealis_coverage.inputs import read_inputs
from arealis_coverage.options import CoverageOptions
from benchmarks.common import markdown_table, publish
from benchmarks.study import evaluate, figure, study_file

PAGE, STUDY = "estimators/coverage.md", "coverage.toml"
SETTINGS = study_file(STUDY)
RATES = SETTINGS["generator"]["options"]["coverage_rates"]
ALIKE = {name: [sum(rates) / len(rates)] * len(rates) for name, rates in RATES.items()}
MODELS = list(SETTINGS["estimators"])

# The paper's table 1, in percent: RRMSE, then relative bias, of direct, synthetic and local effects.
PAPER = {
    "KK1": (1.97, 1.96, 1.78, 0.47, -1.37, 0.12),
    "KK2": (2.03, 2.48, 2.05, -0.12, 2.24, 0.38),
    "KK3": (1.79, 2.48, 1.67, 0.10, 2.23, 0.45),
    "KO1": (1.32, 1.36, 1.30, -0.09, -0.75, -0.15),
    "KO2": (1.01, 1.34, 1.00, 0.10, 1.08, 0.19),
    "LB1": (3.81, 3.15, 3.66, -0.97, -2.14, -0.60),
    "LB2": (3.62, 4.32, 3.50, -0.94, 3.65, -1.01),
    "LB3": (4.79, 3.60, 4.69, 0.14, -2.72, -0.17),
    "LJ1": (2.40, 1.53, 2.21, -0.14, -0.74, 0.12),
    "LJ2": (2.46, 1.63, 2.35, 0.06, 0.66, -0.03),
    "LJ3": (2.75, 1.94, 2.67, -0.18, -0.38, -0.27),
}

# The generator's options, and the estimator's.
DESIGNS = {
    "No true local effects": ({"coverage_rates": ALIKE}, {}),
    "4 clusters a stratum": ({"clusters": 4}, {}),
    "1 cluster a stratum": ({"clusters": 1}, {}),
    "Clusters vary twice as much": ({"cluster_cv": 1.0}, {}),
    "No sample in LJ2, which is like its neighbours": ({"unsampled_areas": ["LJ2"]}, {}),
    "No sample in KK1, which is not": ({"unsampled_areas": ["KK1"]}, {}),
    "Petersen's estimator": ({}, {"dual_system": "petersen"}),
    "True odds ratio 3, taken as 1": ({"odds_ratio": 3}, {}),
    "True odds ratio 3, taken as 3": ({"odds_ratio": 3}, {"odds_ratio": 3}),
}


def by_area(tables, measure):
    totals = tables["cells"].query("quantity == 'areas'")
    return 100 * totals.pivot(index="area", columns="estimator", values=measure)[MODELS]


def beside_the_paper(ours, paper, form, with_mean):
    rates = [f"{100 * rate:.2f}" for areas in RATES.values() for rate in areas]
    labels, values = list(zip(PAPER, rates, strict=True)), np.hstack([paper, ours.loc[list(PAPER)]])
    if with_mean:
        labels, values = [*labels, ("Mean", "")], np.vstack([values, values.mean(axis=0)])
    header = ["Area", "Coverage", "Paper: direct", "synthetic", "local", "Here: direct", "synthetic", "local"]
    rows = [
        [*label, *(format(value, form) for value in row)] for label, row in zip(labels, values, strict=True)
    ]
    return markdown_table([*header, "`auto`"], rows)


def table_one():
    tables, paper = evaluate(STUDY), np.array(list(PAPER.values()))
    rrmse, held = by_area(tables, "rrmse"), by_area(tables, "coverage")
    ratio = rrmse["auto"].mean() / rrmse[["synthetic", "local-effects"]].mean().min()
    verdict = f"The mean RRMSE of `auto` is {ratio:.3f} times that of the better fixed choice."
    publish(PAGE, "rrmse", f"{beside_the_paper(rrmse, paper[:, :3], '.2f', True)}\n\n{verdict}")
    publish(PAGE, "bias", beside_the_paper(by_area(tables, "relative_bias"), paper[:, 3:], "+.2f", False))
    rows = [
        [
            f"`{model}`",
            f"{held[model].mean():.1f}%",
            f"{held[model].min():.0f}–{held[model].max():.0f}%",
            f"{figure(tables, model, 'mse_ratio', quantity='areas'):.2f}",
            f"{figure(tables, model, 'rrmse', statistic='mean'):.2%}",
            f"{figure(tables, model, 'coverage'):.1%}",
            f"{figure(tables, model, 'mse_ratio'):.2f}",
        ]
        for model in MODELS
    ]
    header = ["Model", "Totals: covered", "by area", "MSE ratio", "Cells: RRMSE", "covered", "MSE ratio"]
    publish(PAGE, "intervals", markdown_table(header, rows))


def rejections(**design):
    """Return how often each test rejects at 5% when the areas of an estimation area have one rate."""
    rng = np.random.default_rng(SETTINGS["seed"])
    simulator = CensusGenerator().simulator({}, CensusOptions(coverage_rates=ALIKE, **design), rng)
    rates = []
    for _ in range(SETTINGS["repetitions"]):
        fit, _ = fit_model(*read_inputs(simulator.sample(simulator.population(rng), rng)), CoverageOptions())
        tests = fit.spec.test.by_estimation_area, fit.spec.test.by_block
        rates.append([(test(fit.collapsed).p_value < 0.05).mean() for test in tests])
    return [f"{rate:.1%}" for rate in np.mean(rates, axis=0)]


def level_of_tests():
    rows = [["As above", *rejections()]]
    rows += [
        [name, *rejections(**DESIGNS[name][0])]
        for name in ("4 clusters a stratum", "Clusters vary twice as much")
    ]
    publish(PAGE, "level", markdown_table(["Design", "Over all strata", "In one stratum"], rows))


def harder_designs():
    rows = []
    for name, (design, options) in DESIGNS.items():
        settings = SETTINGS | {
            "repetitions": 100,
            "generator": SETTINGS["generator"] | {"options": {"coverage_rates": RATES} | design},
            "estimators": {"auto": {"estimator": "coverage", "options": {"replicates": 50} | options}},
        }
        totals = evaluate(settings)["cells"].query("quantity == 'areas'")
        judged = totals[totals["area"].isin(design.get("unsampled_areas", PAPER))]
        bias, rrmse, held = judged[["relative_bias", "rrmse", "coverage"]].mean()
        rows.append([name, f"{bias:+.2%}", f"{rrmse:.2%}", f"{held:.0%}"])
    publish(PAGE, "designs", markdown_table(["Design", "Relative bias", "RRMSE", "Covered"], rows))


if __name__ == "__main__":
    table_one()
    level_of_tests()
    harder_designs()
