"""Sound inputs with known faults to plant in them, for the study of the checks and for their tests."""

import json
from dataclasses import dataclass, field, replace
from functools import cache
from math import isqrt

import numpy as np
import pandas as pd

import arealis


@dataclass(frozen=True)
class Design:
    """A generator of sound inputs, and an estimator whose model suits them."""

    generator: str
    estimator: str
    population: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    def evidence(self, seed):
        return self.draw(seed).evidence()

    def draw(self, seed, inputs=None):
        """Return a trial on one sample, whose earlier run had another sample of the same population."""
        rng = np.random.default_rng(seed)
        generator = arealis.installed_plugins().generators[self.generator]
        simulator = generator.simulator(inputs or {}, generator.options(**self.population), rng)
        population = simulator.population(rng)
        method = arealis.Method.resolve(arealis.Procedure(estimator=self.estimator, options=self.options))
        now, before = (
            {n: t for n, t in simulator.sample(population, rng).items() if n in method.estimator.inputs}
            for _ in range(2)
        )
        areas = simulator.truth(population)["area"].unique()
        return Trial(method, now, grid(rng.permutation(np.asarray(areas))), rng, before)


@dataclass(frozen=True)
class Trial:
    """One step's inputs."""

    method: arealis.Method
    tables: dict
    geography: arealis.Geography
    rng: np.random.Generator
    earlier: dict | None = None

    def changed(self, **tables):
        return replace(self, tables=self.tables | tables)

    def evidence(self):
        now, before = (t and self._fit(t) for t in (self.tables, self.earlier))
        return arealis.Evidence("step", now, self.geography, before and before.result)

    def _fit(self, tables):
        return self.method.fit(self.method.prepare(tables), arealis.Context(areas=self.geography.areas))


def findings(evidence, only=None, **settings):
    """Return the findings of `only` some checks, or of all that need no refit.

    A setting goes to every statistical check that has it.
    """
    found = {}
    for name, check in arealis.installed_plugins().checks.items():
        fields = check.options.model_fields
        given = {key: value for key, value in settings.items() if key in fields and "warn_level" in fields}
        chosen = not check.refits if only is None else name in only
        if chosen and (finding := check.assess(evidence, check.options(**given))):
            found[name] = finding
    return found


@dataclass(frozen=True)
class Oracle:
    """Estimates that owe nothing to the survey and know their own MSE, so that no test is lenient on them."""

    kind: str
    """`normal`: means of known variance; `few`: means of 2 to 6 units; `rare`: proportions near 2%."""
    areas: int = 100

    def evidence(self, seed):
        rng = np.random.default_rng(seed)
        if self.kind == "rare":
            model = rng.lognormal(-4, 0.5, self.areas)
            rmse, sizes = model / 5, rng.integers(5, 60, self.areas)
            truth = rng.gamma(25, model / 25)
        else:
            model, rmse = rng.normal(50, 10, self.areas), np.full(self.areas, 2.0)
            sizes, truth = rng.integers(2, 7, self.areas), rng.normal(model, rmse)
        frame = pd.DataFrame({"area": [f"A{n:04}" for n in range(self.areas)], "sampled": True})
        now, before = (
            frame.assign(estimate=m, synthetic=m, rmse=rmse, lower=m - 1.96 * rmse, upper=m + 1.96 * rmse)
            for m in (model, rng.normal(truth, rmse))
        )
        now = now.assign(cv=rmse / model, **self._survey(truth, sizes, rng))
        measure = "proportion" if self.kind == "rare" else "mean"
        now, before = (arealis.Result(table, ("area",), measure) for table in (now, before))
        fit = arealis.Fit(None, {}, arealis.Options(), arealis.Context(), now)
        return arealis.Evidence("step", fit, _squares(tuple(frame["area"])), before)

    def _survey(self, truth, sizes, rng):
        if self.kind == "rare":
            direct = rng.binomial(sizes, truth) / sizes
            return {
                "direct": direct,
                "direct_rmse": np.sqrt(direct * (1 - direct) / sizes),
                "sample_size": sizes,
            }
        error = 10 / np.sqrt(sizes)
        if self.kind == "normal":
            return {"direct": rng.normal(truth, error), "direct_rmse": error}
        estimated = error * np.sqrt(rng.chisquare(sizes - 1) / (sizes - 1))
        return {"direct": rng.normal(truth, error), "direct_rmse": estimated, "sample_size": sizes}


@cache
def _squares(areas):
    return grid(areas)


def grid(areas):
    """Lay areas out as squares, row by row, in four regions."""
    side = isqrt(len(areas) - 1) + 1
    rows, columns = np.divmod(np.arange(len(areas)), side)
    features = [
        {
            "type": "Feature",
            "properties": {"area": area},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]],
            },
        }
        for area, y, x in zip(areas, rows.tolist(), columns.tolist(), strict=True)
    ]
    regions = np.array(["South West", "South East", "North West", "North East"])
    table = pd.DataFrame(
        {"area": areas, "region": regions[2 * (2 * rows > rows.max()) + (2 * columns >= side)]}
    )
    return arealis.Geography(
        table.astype("str"), json.dumps({"type": "FeatureCollection", "features": features})
    )


def swapped(trial, table="survey", pair=None):
    """Two categories, drawn at random unless named, change places."""
    frame = trial.tables[table]
    one, other = pair or trial.rng.choice(np.asarray(frame["category"].unique()), 2, replace=False)
    labels = frame["category"].astype("str").replace({one: other, other: one})
    return trial.changed(**{table: frame.assign(category=labels)})


def shuffled(trial, table="proxy"):
    """The areas' labels are shuffled."""
    frame = trial.tables[table]
    areas = np.asarray(frame["area"].unique())
    labels = frame["area"].map(dict(zip(areas, trial.rng.permutation(areas), strict=True)))
    return trial.changed(**{table: frame.assign(area=labels)})


def in_thousands(trial):
    """Both margins are in thousands."""
    margins = {name: trial.tables[name] for name in ("area_totals", "category_totals")}
    return trial.changed(**{name: t.assign(count=t["count"] / 1000) for name, t in margins.items()})


def jumped(trial):
    """One area's total has grown by half since the earlier run."""
    areas, categories = trial.tables["area_totals"], trial.tables["category_totals"]
    counts = areas["count"] * np.where(np.arange(len(areas)) == trial.rng.integers(len(areas)), 1.5, 1)
    categories = categories.assign(count=categories["count"] * counts.sum() / areas["count"].sum())
    return trial.changed(area_totals=areas.assign(count=counts), category_totals=categories)


def _ranked(trial):
    return trial.tables["survey"].groupby("category")["count"].sum().sort_values(ascending=False).index


def _inflated(trial, areas, factor):
    """Multiply the survey's second largest category in some areas."""
    survey = trial.tables["survey"]
    chosen = survey["area"].isin(areas) & (survey["category"] == _ranked(trial)[1])
    return trial.changed(survey=survey.assign(count=survey["count"] * np.where(chosen, factor, 1)))


def outlying(trial):
    """In the area with the largest sample, one of the survey's counts has gained a digit."""
    return _inflated(trial, [trial.tables["survey"].groupby("area")["count"].sum().idxmax()], 10)


def regional(trial):
    """Unknown to the model, one category is half as large again in the north, and smaller in the south."""
    areas = trial.geography.areas
    north = areas["region"].str.startswith("North")
    return _inflated(_inflated(trial, areas["area"][north], 1.5), areas["area"][~north], 1 / 1.5)


def misstated(trial):
    """One category's total is half as large again as it should be, at the cost of the largest."""
    totals = trial.tables["category_totals"].set_index("category")["count"].astype(float)
    largest, second = _ranked(trial)[:2]
    totals[[largest, second]] += np.array([-0.5, 0.5]) * totals[second]
    return trial.changed(category_totals=totals.reset_index())
