"""Accuracy of the area-level models: real populations first, then one simulation for each feature."""

import sys
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

import arealis
from arealis_area_level.example import example_indicators
from benchmarks.common import DATA, markdown_table, publish

PAGE = "accuracy/area-level.md"
CLASSICAL = {"likelihood": "auto", "smooth_variances": False, "widen_intervals": False}
Draw = Callable[[np.random.Generator], tuple[Mapping[str, pd.DataFrame], np.ndarray]]


def study(
    draw: Draw, methods: Mapping[str, dict], repetitions: int, areas: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return a row for each method, repetition and cell. `draw` gives inputs and the sorted truth."""
    rng, parts, context = np.random.default_rng(1), [], arealis.Context(areas=areas)
    resolved = {}
    for name, given in methods.items():
        options = dict(given)
        procedure = arealis.Procedure(estimator=options.pop("estimator", "fay-herriot"), options=options)
        resolved[name] = arealis.Method.resolve(procedure)
    for _ in range(repetitions):
        tables, truth = draw(rng)
        for name, method in resolved.items():
            result = method.estimator.estimate(tables, method.options, context)
            cells = result.estimates.assign(
                truth=truth, method=name, level="area", converged=result.converged
            )
            parts.append(cells)
            if areas is not None:
                parts += [
                    _sums(cells, result.joint_errors, level, codes)
                    for level, codes in areas.items()
                    if level != "area"
                ]
    return pd.concat(parts)


def _sums(cells: pd.DataFrame, errors: arealis.JointErrors, level: str, labels: pd.Series) -> pd.DataFrame:
    weights = pd.get_dummies(labels).to_numpy().T * cells["population"].to_numpy()
    weights /= weights.sum(axis=1, keepdims=True)
    estimate, reach = weights @ cells["estimate"], 1.96 * np.sqrt(errors.variance(weights))
    bounds = {"lower": estimate - reach, "upper": estimate + reach, "truth": weights @ cells["truth"]}
    return pd.DataFrame({"estimate": estimate, **bounds, "method": cells["method"].iloc[0], "level": level})


def error(cells: pd.DataFrame, column: str = "estimate") -> float:
    return float(((cells[column] - cells["truth"]) ** 2).mean() ** 0.5)


def coverage(cells: pd.DataFrame) -> str:
    return f"{cells['truth'].between(cells['lower'], cells['upper']).mean():.1%}"


def summary(label: str, cells: pd.DataFrame) -> list[list[str]]:
    rows = []
    for name, own in cells.groupby("method", sort=False):
        seen = own[own["sampled"]]
        bias = own["estimate"].mean() / own["truth"].mean() - 1
        rows.append(
            [label, name, f"{error(seen) / error(seen, 'direct'):.3f}", f"{bias:+.1%}", coverage(own)]
        )
        print(*rows[-1], f"converged {own['converged'].mean():.0%}", file=sys.stderr)
    return rows


def show(block: str, first: str, rows: list[list[str]]) -> None:
    header = [first, "Method", "RMSE, direct = 1", "Bias", "Coverage"]
    publish(PAGE, block, markdown_table(header, rows))


def generated(name: str, tables: Mapping[str, pd.DataFrame], **options: object) -> Draw:
    generator = arealis.installed_plugins().generators[name]
    simulator = generator.simulator(tables, generator.options(**options), np.random.default_rng(2))

    def draw(rng: np.random.Generator) -> tuple[Mapping[str, pd.DataFrame], np.ndarray]:
        population = simulator.population(rng)
        return simulator.sample(population, rng), simulator.truth(population)["estimate"].to_numpy()

    return draw


def real() -> None:
    rows = []
    for label, file, target, covariates, fraction in (
        ("US earnings", "us_earnings_2000.csv.gz", "earnings", ["schooling", "experience"], 0.08),
        ("US low pay", "us_earnings_2000.csv.gz", "low", ["schooling", "experience"], 0.08),
        ("California's schools", "california_schools.csv", "score", ["meals", "learners"], 0.15),
    ):
        units = {"population": pd.read_csv(DATA / file)}
        draw = generated("unit-records", units, target=target, covariates=covariates, fraction=fraction)
        own = {"covariates": covariates, "statistic": "proportion" if target == "low" else "mean"}
        methods = {"Default": own, "Classical": own | CLASSICAL | {"transformation": "none"}}
        rows += summary(label, study(draw, methods, 200))
    show("real", "Population", rows)


def _areas(count: int, rng: np.random.Generator) -> pd.DataFrame:
    sizes = rng.integers(5, 60, count) * 1.0
    known = {"x": rng.standard_normal(count), "sample_size": sizes, "population": 100 * sizes}
    return arealis.Labels.grid(arealis.Labels.numbered("area", count)).assign(**known)


def _normal(known: pd.DataFrame, truth: np.ndarray, rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    variance = 0.25 / known["sample_size"]
    return {"direct": known.assign(estimate=rng.normal(truth, np.sqrt(variance)), variance=variance)}, truth


def regions() -> None:
    known, district = _areas(300, np.random.default_rng(2)), np.arange(300) // 10
    areas = known[["area"]].assign(district=district.astype(str), region=(district // 5).astype(str))
    rows = []
    for label, deviation in (("None", 0.0), ("Weak", 0.025), ("Strong", 0.07)):

        def draw(rng: np.random.Generator, deviation: float = deviation) -> tuple[dict, np.ndarray]:
            shared = rng.normal(0, deviation, 30)[district] + rng.normal(0, deviation, 6)[district // 5]
            return _normal(known, 1 + known["x"].to_numpy() / 4 + shared + rng.normal(0, 0.07, 300), rng)

        methods = {
            "Default": {"covariates": ["x"]},
            "Flat": {"covariates": ["x"], "geographic_effects": False},
        }
        cells = study(draw, methods, 120, areas).set_index(["method", "level"]).sort_index()
        for name in methods:
            ratio = error(cells.loc[name, "area"]) / error(cells.loc["Flat", "area"])
            rows.append([label, name, f"{ratio:.3f}", *(coverage(cells.loc[name, level]) for level in areas)])
    header = ["Regional effects", "Model", "Areas' RMSE, flat = 1", "Coverage: areas", "districts", "regions"]
    publish(PAGE, "regions", markdown_table(header, rows))


def scales() -> None:
    rows, known = [], _areas(100, np.random.default_rng(2))
    for scale in ("none", "log", "arcsine"):
        draw = generated("area-means", {}, areas=100, unsampled_areas=10, transformation=scale)
        rows += summary(
            f"Normal on scale `{scale}`",
            study(draw, {f"`{scale}`": {"covariates": ["x"], "transformation": scale}}, 100),
        )
    for label, centre, deviation in (("Rates near 5%", -3.0, 0.4), ("Rates near 25%, far apart", -1.2, 1.0)):

        def binomial(
            rng: np.random.Generator, centre: float = centre, deviation: float = deviation
        ) -> tuple[dict, np.ndarray]:
            truth, size = (
                expit(rng.normal(centre + known["x"].to_numpy() / 2, deviation)),
                known["sample_size"],
            )
            share = rng.binomial(size.astype(int), truth) / size
            return {"direct": known.assign(estimate=share, variance=share * (1 - share) / (size - 1))}, truth

        methods = {
            f"`{scale}`": {"covariates": ["x"], "transformation": scale} for scale in ("logit", "arcsine")
        }
        rows += summary(label, study(binomial, methods, 60))
    show("scales", "Population", rows)


def search() -> None:
    rng = np.random.default_rng(2)
    known = _areas(60, rng).assign(**{f"z{n}": rng.standard_normal(60) for n in range(15)})
    names, rows = ["x", *known.filter(like="z").columns.drop("sample_size")], []
    for label, slope in (("15 of no use", 0.0), ("10 of no use, 5 weak", 0.025)):

        def draw(rng: np.random.Generator, slope: float = slope) -> tuple[dict, np.ndarray]:
            mean = 1 + known["x"] / 4 + slope * known[names[1:6]].sum(axis=1)
            return _normal(known, rng.normal(mean, 0.07), rng)

        methods = {"All covariates": {}, "`aic`": {"select": "aic"}, "`bic`": {"select": "bic"}}
        rows += summary(
            label, study(draw, {name: own | {"covariates": names} for name, own in methods.items()}, 50)
        )
    show("search", "Covariates beside a strong one", rows)


def variants() -> None:
    plain, rows = {"covariates": ["x"]}, []
    for label, name, options in (
        ("No outliers", "robust", {}),
        ("5 outliers", "robust", {"outliers": 5}),
        ("Covariate with errors", "measurement-error", {"covariate_error": 0.25}),
    ):
        methods = {
            "`fay-herriot`": plain,
            f"`{name}-fay-herriot`": plain | {"estimator": f"{name}-fay-herriot"},
        }
        rows += summary(label, study(generated("area-means", {}, areas=100, **options), methods, 60))
    tables = example_indicators(np.random.default_rng(2), 100)
    method = arealis.Method.resolve(arealis.Procedure(estimator="multivariate-fay-herriot", options=plain))
    simulator = method.estimator.simulator(method.fit(method.prepare(tables), arealis.Context()), None)

    def draw(rng: np.random.Generator, alone: bool) -> tuple[dict, np.ndarray]:
        population = simulator.population(rng)
        drawn = simulator.sample(population, rng)
        return (
            ({"direct": drawn["direct"].query("indicator == 'spending'")}, population[1::2])
            if alone
            else (drawn, population)
        )

    alone = study(lambda rng: draw(rng, True), {"`fay-herriot`": plain}, 60)
    joint = study(
        lambda rng: draw(rng, False),
        {"`multivariate-fay-herriot`": plain | {"estimator": "multivariate-fay-herriot"}},
        60,
    )
    rows += summary(
        "The noisier of two indicators", pd.concat([alone, joint[joint["indicator"] == "spending"]])
    )
    show("variants", "Population", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, regions, scales, search, variants)}
    for name in sys.argv[1:] or parts:
        parts[name]()
