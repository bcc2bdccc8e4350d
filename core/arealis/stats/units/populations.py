"""A population of unit records: the tables known of it, samples from it, and a synthetic one for examples."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from arealis.contracts.labels import Labels
from arealis.stats.sampling.selection import draw_within
from arealis_schemas.cells import as_labels


def known_tables(
    units: pd.DataFrame, variables: Sequence[str], covariates: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Return what a census of the units would publish: `means`, and `constraints` if there are variables."""
    by_area = units.groupby("area")
    tables = {
        "means": by_area[list(covariates)].mean().assign(total=by_area.size().astype(float)).reset_index()
    }
    counts = [
        pd.DataFrame(
            {"area": units["area"], "variable": name, "category": as_labels(units[name])}
        ).value_counts(sort=False)
        for name in variables
    ]
    if counts:
        tables["constraints"] = pd.concat(counts).astype(float).sort_index().reset_index(name="count")
    return tables


def households(rng: np.random.Generator, areas: int, unsampled: int) -> dict[str, pd.DataFrame]:
    """Return a survey of made-up households, with the census tables of their areas."""
    sizes = rng.integers(150, 600, areas)
    area = np.repeat(np.arange(areas), sizes)
    prosperity, seniority, income_effect, tenure_effect = rng.standard_normal((4, areas))[:, area]
    noise = rng.standard_normal((5, len(area)))
    age = np.digitize(0.4 * seniority + noise[0], [-0.6, 0.6])
    earners = np.digitize(0.4 * prosperity - 0.8 * (age == 2) + noise[1], [-0.7, 0.4])
    floor_area = np.round(np.exp(4.3 + 0.08 * prosperity + 0.1 * earners + 0.2 * noise[2]))
    income = 220 + 130 * earners + 40 * (age == 1) + 2.5 * floor_area + 35 * income_effect + 90 * noise[3]
    tenure = np.digitize(0.3 * earners + 0.4 * age + 0.35 * tenure_effect + noise[4], [-0.2, 0.4])
    units = pd.DataFrame(
        {
            "area": Labels.numbered("area", areas).index.take(area),
            "income": np.round(income),
            "tenure": np.array(["social rent", "private rent", "owned"])[tenure],
            "age": np.array(["16-34", "35-64", "65+"])[age],
            "earners": np.array(["none", "one", "two or more"])[earners],
            "floor_area": floor_area,
        }
    )
    drawn = rng.integers(6, 30, areas)
    drawn[rng.choice(areas, unsampled, replace=False)] = 0
    chosen = draw_within(area, drawn, rng)
    sample = units.iloc[chosen].reset_index(drop=True)
    sample.insert(1, "weight", sizes[area[chosen]] / drawn[area[chosen]])
    return {"sample": sample, **known_tables(units, ["age", "earners"], ["floor_area"])}


def example_tables(rng: np.random.Generator, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Return the named tables of a small household survey with one unsampled area."""
    tables = households(rng, areas=30, unsampled=1)
    return {name: tables[name] for name in names}
