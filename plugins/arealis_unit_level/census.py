"""The census as arrays. Its covariates stay as columns, and become a matrix only a part at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from arealis import (
    InputError,
    Labels,
    Problems,
    as_labels,
    counted,
    design_matrix,
    listing,
    rows_of,
    suggestion,
)
from arealis.numerics import FloatArray, IntArray, divide, group_sums


@dataclass(frozen=True)
class Units:
    """Rows of the sample or the census. A term is a column of numbers, or codes and the code that means 1."""

    terms: tuple[tuple[np.ndarray, int | None], ...]
    area: IntArray
    zone: IntArray
    count: FloatArray
    size: FloatArray
    """What one unit counts for in the indicators: 1, or the household's size."""

    @cached_property
    def weight(self) -> FloatArray:
        return self.count * self.size

    def column(self, term: int, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Return one term other than the intercept."""
        values, code = self.terms[term]
        return np.asarray(values[rows] if code is None else values[rows] == code, dtype=float)

    def matrix(self, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Return the (rows, terms) covariates, with the intercept first."""
        columns = [self.column(term, rows) for term in range(len(self.terms))]
        return np.column_stack([np.ones(len(self.area[rows])), *columns])

    def times(self, beta: FloatArray) -> FloatArray:
        """Return xβ for every row."""
        product = np.full(len(self.area), beta[0])
        for term, coefficient in enumerate(beta[1:]):
            product += coefficient * self.column(term)
        return product

    def area_means(self, values: FloatArray, areas: int) -> FloatArray:
        """Return the mean over each area's units; NaN where it has none."""
        return divide(group_sums(self.area, values * self.count, areas), self.area_counts(areas), np.nan)

    def area_counts(self, areas: int) -> FloatArray:
        return group_sums(self.area, self.count, areas)

    def with_term(self, of_areas: FloatArray) -> Self:
        """Add a covariate that describes the area."""
        return replace(self, terms=(*self.terms, (of_areas[self.area], None)))


Terms = list[tuple[np.ndarray, int | None]]


def read_terms(
    sample: pd.DataFrame, census: pd.DataFrame, covariates: Sequence[str], categorical: Sequence[str]
) -> tuple[list[str], Terms, Terms]:
    """Return the terms' names, and their values in the sample and in the census."""
    columns: dict[str, tuple[tuple[np.ndarray, int | None], ...]] = {}
    with Problems() as problems:
        for name in covariates:
            with problems.caught():
                ours, theirs = filled(sample, name, "sample"), filled(census, name, "census")
                if name not in categorical and design_matrix(sample, [name], input="sample")[1][1:] == [name]:
                    columns[name] = (numbers(ours, "sample"), None), (numbers(theirs, "census"), None)
                else:
                    labels, codes = _categories(as_labels(ours), theirs)
                    for code, label in list(enumerate(labels))[1:]:
                        columns[f"{name}[{label}]"] = tuple((of_rows, code) for of_rows in codes)
    return list(columns), [pair[0] for pair in columns.values()], [pair[1] for pair in columns.values()]


def filled(table: pd.DataFrame, name: str, input: str) -> pd.Series:
    """Return a column that must be there and have no empty cell."""
    if name not in table:
        raise InputError(f'There is no column "{name}".', suggestion(name, table.columns), input=input)
    if len(rows := table.index[table[name].isna()].sort_values()):
        raise InputError(
            f'Column "{name}" is empty in {counted(len(rows), "row")}: {listing(rows, len(rows))}.',
            "Impute the values, or give those units a category of their own.",
            input=input,
        )
    return table[name]


def numbers(values: pd.Series, input: str) -> FloatArray:
    """Return a column that must hold numbers."""
    found = np.asarray(pd.to_numeric(values, errors="coerce"), dtype=float)
    if (bad := ~np.isfinite(found)).any():
        raise InputError(
            f'Column "{values.name}" should hold numbers, but has {rows_of(values[bad].sort_index())}.',
            "Correct those cells.",
            input=input,
        )
    return found


def distinct_labels(values: pd.Series) -> tuple[IntArray, pd.Series]:
    """Return each row's code, and the codes' labels. Only the distinct values are turned into text."""
    codes, distinct = pd.factorize(values)
    return codes.astype(np.int64), as_labels(pd.Series(distinct, name=values.name))


def _categories(sample: pd.Series, census: pd.Series) -> tuple[pd.Index, list[np.ndarray]]:
    labels = Labels(sample, source="sample")
    codes, distinct = distinct_labels(census)
    if ((places := labels.find(distinct)) < 0).any():
        first = np.unique(codes, return_index=True)[1][places < 0]
        shown = distinct[places < 0].set_axis(census.index[first])
        raise InputError(
            f'Covariate "{census.name}" has categories that no sampled unit has, so the model cannot predict '
            f"them: {rows_of(shown)}.",
            f"Merge each with a similar category in both inputs, with `recode`. The sample has "
            f"{listing(labels.index, len(labels))}.",
            input="census",
        )
    small = np.min_scalar_type(len(labels))
    return labels.index, [labels.find(sample).astype(small), places.astype(small)[codes]]
