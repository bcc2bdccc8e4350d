"""Which areas lie next to each other."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from arealis.geography.boundaries import Shapes
from arealis.numerics import BoolArray
from arealis_schemas.errors import Problems
from arealis_schemas.tables import Column, TableSchema
from arealis_schemas.wording import counted, listing

NEIGHBOURS = TableSchema(
    description="A row for each area and each of its neighbours. An island has no row.",
    columns=(
        Column.label("area"),
        Column.label("neighbour"),
        Column.number("weight", "How close the two are. By default 1.", required=False, above=0),
    ),
    keys=("area", "neighbour"),
)


def neighbours_of(shapes: Shapes) -> pd.DataFrame:
    """Return the table of the areas whose boundaries touch."""
    pairs = np.concatenate([shapes.neighbours, shapes.neighbours[:, ::-1]])
    return pd.DataFrame({"area": shapes.areas[pairs[:, 0]], "neighbour": shapes.areas[pairs[:, 1]]})


def check_neighbours(table: pd.DataFrame, areas: pd.DataFrame | None) -> list[str]:
    """Raise an error for a pair that cannot be right, and return a warning for those given one way only."""
    with Problems() as problems:
        if (own := (table["area"] == table["neighbour"]).to_numpy()).any():
            problems.add(f"An area is its own neighbour: {_pairs(table, own)}.", "Leave those rows out.")
        if areas is not None and (unknown := unknown_pairs(table, areas["area"])).any():
            problems.add(
                f"{counted(int(unknown.sum()), 'pair')} name an area that is not in the geography's areas: "
                f"{_pairs(table, unknown)}.",
                "Correct the labels, or add the areas.",
            )
    if not (lone := _one_sided(table)).any():
        return []
    return [
        f"{counted(int(lone.sum()), 'pair')} of neighbours come in one direction only: "
        f"{_pairs(table, lone)}. The other direction is added, with the same weight."
    ]


def unknown_pairs(table: pd.DataFrame, areas: pd.Series) -> BoolArray:
    """Return which rows name an area that is not among `areas`."""
    known = pd.Index(areas.unique())
    return np.asarray(
        (known.get_indexer(pd.Index(table["area"])) < 0)
        | (known.get_indexer(pd.Index(table["neighbour"])) < 0)
    )


def adjacency(table: pd.DataFrame, areas: pd.Index) -> csr_array:
    """Return the sparse (areas, areas) weights. A pair with an area outside `areas` is left out."""
    reverse = table[_one_sided(table)].rename(columns={"area": "neighbour", "neighbour": "area"})
    table = pd.concat([table, reverse])
    rows, columns = (areas.get_indexer(pd.Index(table[name])) for name in ("area", "neighbour"))
    weights = table["weight"].to_numpy() if "weight" in table else np.ones(len(table))
    inside = (rows >= 0) & (columns >= 0)
    return csr_array((weights[inside], (rows[inside], columns[inside])), shape=(len(areas), len(areas)))


def _one_sided(table: pd.DataFrame) -> BoolArray:
    codes, labels = pd.factorize(pd.concat([table["area"], table["neighbour"]]))
    first, second = codes.astype(np.int64).reshape(2, -1)
    return ~np.isin(second * len(labels) + first, first * len(labels) + second)


def _pairs(table: pd.DataFrame, chosen: BoolArray) -> str:
    rows = table.loc[chosen, ["area", "neighbour"]].sort_index().itertuples()
    return listing((f"{area} and {other} (row {row})" for row, area, other in rows), int(chosen.sum()))
