"""Covariate columns to a design matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from arealis.numerics import FloatArray
from arealis_schemas.cells import as_numbers
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.validation import rows_of
from arealis_schemas.wording import listing, suggestion

# A column that the others explain this closely leaves too few digits for its coefficient.
_COLLINEAR = 1e-7


def design_matrix(
    table: pd.DataFrame, covariates: Sequence[str], *, input: str, fitted: np.ndarray | None = None
) -> tuple[FloatArray, list[str]]:
    """Return a (rows, terms) matrix with an intercept first, and the terms' names.

    A text column gives an indicator for each level but the first, named `column[level]`. Terms that are
    collinear over the `fitted` rows (a mask; all by default) are an error that names them.
    """
    terms = {"intercept": np.ones(len(table))}
    with Problems() as problems:
        for name in covariates:
            with problems.caught():
                terms |= _terms(table, name, input)
    matrix, names = np.column_stack(list(terms.values())), list(terms)
    _require_full_rank(matrix if fitted is None else matrix[fitted], names, input)
    return matrix, names


def _terms(table: pd.DataFrame, name: str, input: str) -> dict[str, FloatArray]:
    if name not in table:
        raise InputError(
            f'There is no column for covariate "{name}".', suggestion(name, table.columns), input=input
        )
    values = table[name]
    if values.isna().any():
        rows = values.index[values.isna()]
        raise InputError(
            f'Covariate "{name}" is empty in rows {listing(rows)}.', "Fill those cells in.", input=input
        )
    unreadable = as_numbers(values)[1]
    if pd.api.types.is_numeric_dtype(values) and not unreadable.any():
        return {name: values.to_numpy(dtype=float)}
    # One slip in a column of numbers must not turn it into hundreds of categories.
    if unreadable.any() and (
        unreadable.mean() < 0.5 < values.nunique() / len(values) or values.dtype != "str"
    ):
        raise InputError(
            f'Covariate "{name}" holds numbers, but also {rows_of(values[unreadable])}.',
            "Correct those cells.",
            input=input,
        )
    return {
        f"{name}[{level}]": (values == level).to_numpy(dtype=float) for level in sorted(values.unique())[1:]
    }


def _require_full_rank(matrix: FloatArray, names: list[str], input: str) -> None:
    if len(matrix) < len(names):
        raise InputError(
            f"The model has {len(names)} coefficients but only {len(matrix)} rows to fit them.",
            "Use fewer covariates.",
            input=input,
        )
    norms = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)
    if len(dependent):
        first = int(dependent[0])
        weights = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
        others = [names[at] for at in np.flatnonzero(np.abs(weights) > 1e-6)]
        cause = f"is collinear with {listing(others)}" if others else "is 0 in every row that is fitted"
        raise InputError(f'Covariate "{names[first]}" {cause}.', "Leave it out of `covariates`.", input=input)
