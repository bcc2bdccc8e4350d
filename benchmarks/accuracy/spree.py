"""SPREE and GSPREE against real censuses: `python -m benchmarks.accuracy.spree [accuracy] [settings]`."""

import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd

from benchmarks.common import CASES, DATA, markdown_table, publish
from benchmarks.study import evaluate, figure

Tables = Mapping[str, pd.DataFrame]

CENSUSES = {
    "Ethnic group, 2001 to 2011": ("ethnic_group", "2001", "2011"),
    "Ethnic group, 2011 to 2021": ("ethnic_group", "2011", "2021"),
    "Household type, 2001 to 2011": ("household_type", "2001", "2011"),
}
PLAIN = [f"{effects}-{form}" for effects in ("fixed", "mixed") for form in ("common", "category", "full")]


def censuses(name: str, earlier: str, later: str) -> dict[str, Any]:
    path = f"data/england_wales_{name}.csv"
    return {
        key: {"path": path, "where": {"year": year}}
        for key, year in (("proxy", earlier), ("population", later))
    }


def shares(tables: Tables, estimator: str, measure: str) -> float:
    return figure(tables, estimator, measure, quantity="share")


def error(tables: Tables, estimator: str) -> str:
    return f"{shares(tables, estimator, 'rmse') / shares(tables, 'spree', 'rmse'):.2f}"


def accuracy() -> str:
    rows = []
    for title, years in CENSUSES.items():
        for size in (20_000, 100_000, 1_000_000):
            tables = evaluate(
                "spree.toml", generator={"inputs": censuses(*years), "options": {"sample_size": size}}
            )
            assert not tables["estimators"][["failed", "not_converged"]].any(axis=None)
            cells = (
                f"{error(tables, name)}, {shares(tables, name, 'coverage'):.1%}"
                for name in ("spree", *PLAIN, "default")
            )
            rows.append([title, f"{size:,}", error(tables, "direct"), *cells])
    names = (f"{effects.title()} `{form}`" for effects, form in (name.split("-") for name in PLAIN))
    table = markdown_table(["331 authorities", "Sample", "Direct", "SPREE", *names, "**Default**"], rows)
    return f"{table}\n\nEach row is 10 surveys. Ethnic group has 9 categories, and household type 6."


def commuters(year: int) -> pd.DataFrame:
    register = pd.read_csv(DATA / "finland_commuters.csv", dtype={"area": str}).query("period == @year")
    both = register.assign(commutes=register["count"], stays=register["total"] - register["count"])
    return both[["area", "commutes", "stays"]].melt("area", var_name="category", value_name="count")


def setting(
    title: str, generator: dict[str, Any], frames: Tables | None = None, repetitions: int = 10, **step: Any
) -> list[str]:
    estimators = {"spree": {"estimator": "spree", **step}, "default": {"estimator": "gspree", **step}}
    study = {
        "name": "spree",
        "seed": 2021,
        "repetitions": repetitions,
        "direct": "default",
        "estimators": estimators,
    }
    tables = evaluate(study | {"generator": {"name": "real-composition", **generator}}, frames)
    summary = tables["summary"].query(
        "estimator == 'default' and quantity == 'share' and statistic == 'pooled'"
    )
    worst = summary.loc[summary["by"] == "category", "coverage"].min()
    coverage, ratio = (shares(tables, "default", measure) for measure in ("coverage", "mse_ratio"))
    return [
        title,
        error(tables, "direct"),
        error(tables, "default"),
        f"{coverage:.1%}",
        f"{worst:.1%}",
        f"{ratio:.2f}",
    ]


def settings() -> str:
    def sample(size: int, **options: Any) -> dict[str, Any]:
        return {"options": {"sample_size": size, **options}}

    def ethnic(size: int, *years: str, **options: Any) -> dict[str, Any]:
        return {"inputs": censuses("ethnic_group", *years), **sample(size, **options)}

    files = {"proxy": "proxy.csv", "population": "truth.csv"}
    small = {name: pd.read_csv(CASES / "england-neighbourhoods" / file) for name, file in files.items()}
    rows = [
        setting("Under the model, 100 areas × 5; 50,000", {"name": "composition"}, repetitions=50),
        setting("Ethnic group, 2001 to 2011; 20,000", ethnic(20_000, "2001", "2011")),
        setting("Ethnic group, 2011 to 2021; 5,000", ethnic(5000, "2011", "2021")),
        setting(
            "The same; 100,000, with 100 areas unsampled",
            ethnic(100_000, "2011", "2021", unsampled_areas=100),
        ),
        setting(
            "The same; 100,000, no category totals",
            ethnic(100_000, "2011", "2021"),
            without=["category_totals"],
        ),
        setting("Ethnic group, 2001 to 2021; 100,000", ethnic(100_000, "2001", "2021")),
        setting("33,647 neighbourhoods × 5, 2011 to 2021; 500,000", sample(500_000), small, repetitions=2),
        *(
            setting(
                f"Finnish commuters, 311 × 2, 2001 to {year}; 50,000",
                sample(50_000),
                {"proxy": commuters(2001), "population": commuters(year)},
            )
            for year in (2011, 2004, 2002)
        ),
    ]
    header = [
        "Population; sample",
        "Direct",
        "Default",
        "Coverage",
        "Worst category",
        "Estimated over true MSE",
    ]
    return markdown_table(header, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, settings)}
    for chosen in sys.argv[1:] or parts:
        publish("accuracy/spree.md", chosen, parts[chosen]())
