"""Estimates moved to agree with figures for the whole or for larger areas, with their joint errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from arealis.contracts.estimator import Context
from arealis.contracts.labels import Labels
from arealis.numerics import BoolArray, FloatArray, IntArray, benchmark_proportions, divide, group_sums
from arealis.numerics.sparse_roots import block_inverse_root
from arealis_schemas.errors import InputError
from arealis_schemas.joint_errors import JointErrors
from arealis_schemas.result import Margin
from arealis_schemas.tables import Column, TableSchema
from arealis_schemas.validation import rows_of
from arealis_schemas.wording import listing

NoVariance = Literal["same-survey", "exact"]
"""What a figure without a variance is: the survey's own direct estimate, or the truth."""

Rule = Literal["linear", "ratio", "logit"]

BENCHMARK = TableSchema(
    description="Figures that the estimates must add up to: one row for the whole, or a row per larger area "
    "under the name of a column of the geography.",
    columns=(
        Column.label("indicator", "The target, where there are several.", required=False),
        Column.number("estimate", "The population-weighted mean, or the sum if totals are estimated."),
        Column.number(
            "variance",
            "Give it, 0 if exact, for a figure from another source. Leave it out for this survey's own "
            "figure.",
            required=False,
            at_least=0,
        ),
    ),
    required=False,
    further_columns="labels",
)

# Under the model, a gap of this many standard errors comes about once in 15,000 times.
_SURPRISING = 4.0
_RAKINGS = 2000


@dataclass(frozen=True)
class BenchmarkFigures:
    """Figures that cells must meet: row f of `table` is the sum of weight × estimate where `figure` is f.

    A cell whose `figure` is -1 is free. `rule` says how each cell moves:

    - `linear`: in proportion to its weight times its MSE, the least change in standard errors;
    - `shift`: by the same amount as the figure's other cells;
    - `ratio`: by the same factor;
    - `logit`: by the same amount on the logit scale;
    - `shares`: by the same factor, after which the cells of each `composition` are scaled to sum to 1.

    `variances` is None for the survey's own figures, and then the squared change is added to each MSE.
    """

    table: pd.DataFrame
    keys: tuple[str, ...]
    figure: IntArray
    weights: FloatArray
    rule: np.ndarray
    variances: FloatArray | None
    totals: bool
    composition: IntArray

    @classmethod
    def read(
        cls,
        table: pd.DataFrame,
        cells: pd.DataFrame,
        population: FloatArray | None,
        context: Context,
        *,
        rule: ArrayLike,
        no_variance: NoVariance = "same-survey",
        composition: IntArray | None = None,
    ) -> Self:
        """Match the input `benchmark` to the `cells`: a table of `area` and any other keys of the estimates.

        `population` weights each cell in a mean; None means that the cells are totals. `rule` is one word
        or one for each cell. `composition` numbers the sets of cells whose shares sum to 1.
        """
        if "indicator" not in cells:
            table = table.drop(columns="indicator", errors="ignore")
        keys, figure = _match(table, cells, context)
        weights = np.ones(len(cells)) * (figure >= 0)
        if population is not None:
            sizes = group_sums(figure + 1, population, len(table) + 1)
            if (empty := sizes[1:] == 0).any():
                raise InputError(
                    f"The areas have no population for {rows_of(table['estimate'][empty])}.",
                    "Correct the populations, or leave those rows out.",
                    input="benchmark",
                )
            weights *= divide(population, sizes[figure + 1])
        variances = np.zeros(len(table)) if no_variance == "exact" else None
        if "variance" in table:
            variances = table["variance"].to_numpy(dtype=float)
        rules = np.broadcast_to(np.asarray(rule), len(cells))
        sets = np.arange(len(cells)) if composition is None else composition
        return cls(table, keys, figure, weights, rules, variances, population is None, sets)

    @property
    def given(self) -> FloatArray:
        """The figures to meet."""
        return self.table["estimate"].to_numpy(dtype=float)

    def _columns(self, values: FloatArray) -> sparse.csr_array:
        """Return the (cells, figures) matrix with each cell's value in its figure's column."""
        rows = np.flatnonzero(self.figure >= 0)
        return sparse.csr_array((values[rows], (rows, self.figure[rows])), (len(values), len(self.table)))

    @cached_property
    def _sums(self) -> sparse.csr_array:
        return sparse.csr_array(self._columns(self.weights).T)

    def figures(self, values: FloatArray) -> FloatArray:
        """Return what the table would hold if the cells had these values."""
        return np.asarray(self._sums @ values)

    def _at_cells(self, of_figures: FloatArray, free: float = 0.0) -> FloatArray:
        return np.append(of_figures, free)[self.figure]

    def _portions(self, estimate: FloatArray, mse: FloatArray) -> FloatArray:
        """Return how far each cell moves for a small change of 1 in its figure, under all but `shares`."""
        rules = {"linear": mse * self.weights, "ratio": estimate, "logit": estimate * (1 - estimate)}
        give = np.select([self.rule == name for name in rules], list(rules.values()), 1.0)
        give = np.where((self.rule == "linear") & (self._at_cells(self.figures(give)) == 0), 1.0, give)
        return np.where(self.rule == "shares", 0, give * self._at_cells(divide(1, self.figures(give))))

    def move(self, estimate: FloatArray, mse: FloatArray, figures: FloatArray | None = None) -> FloatArray:
        """Return estimates that meet the figures, by default the table's. Only `linear` reads the `mse`."""
        figures = self.given if figures is None else figures
        moved = estimate + self._portions(estimate, mse) * self._at_cells(figures - self.figures(estimate))
        if (cells := (self.rule == "logit") & (self.figure >= 0)).any():
            means = divide(figures, self.figures(np.ones(len(estimate))))
            moved[cells] = benchmark_proportions(
                estimate[cells], self.weights[cells], self.figure[cells], means
            )
        if (cells := self.rule == "shares").any():
            moved = self._rake(moved, figures, cells)
        return moved

    def _rake(self, estimate: FloatArray, figures: FloatArray, shares: BoolArray) -> FloatArray:
        sets = int(self.composition.max()) + 1
        for _ in range(_RAKINGS):
            factors = np.where(shares, self._at_cells(divide(figures, self.figures(estimate), 1), 1), 1)
            scaled = estimate * factors
            sums = group_sums(self.composition[shares], scaled[shares], sets)[self.composition]
            estimate = np.where(shares, divide(scaled, sums), estimate)
            if np.abs(factors - 1).max() < 1e-12:
                break
        return estimate

    def _response(self, moved: FloatArray, mse: FloatArray) -> sparse.csr_array:
        """Return the (cells, figures) derivative of the moved estimates in the figures."""
        response = self._columns(self._portions(moved, mse))
        if (shares := np.where(self.rule == "shares", moved, 0)).any():
            rows = np.flatnonzero(shares)
            shape = len(moved), int(self.composition.max()) + 1
            sets = sparse.csr_array((shares[rows], (rows, self.composition[rows])), shape)
            slopes = self._columns(shares) - sets @ (sets.T @ self._columns(np.ones(len(moved))))
            root = block_inverse_root(sparse.csr_array(self._sums @ slopes), singular=True)[0]
            response += slopes @ (root @ root.T)
        return response

    def apply(
        self, estimate: FloatArray, errors: JointErrors, warnings: list[str]
    ) -> tuple[FloatArray, JointErrors]:
        """Return the benchmarked estimates and their joint errors. Figures far from the model's are named."""
        mse = errors.variance()
        moved = self.move(estimate, mse)
        missed = ~np.isclose(self.figures(moved), self.given, rtol=1e-8, atol=1e-10)
        missed[self.figure[(self.figure >= 0) & (self.rule == "ratio") & (moved * estimate < 0)]] = True
        missed |= (self.figures((self.rule == "ratio") * 1.0) > 0) & (self.given == 0)
        if missed.any():
            raise InputError(
                f"The estimates cannot be moved to meet {rows_of(self.table['estimate'][missed])}.",
                "Check that the figures are on the scale of the estimates"
                + (", and that the shares of a target sum to 1." if (self.rule == "shares").any() else "."),
                input="benchmark",
            )
        noise = 0 if self.variances is None else self.variances
        self._warn_of_gaps(self.figures(estimate), errors.variance(self._sums) + noise, warnings)
        if self.variances is None:
            return moved, errors + JointErrors.grouped(moved - estimate, self.figure)
        response = self._response(moved, mse)
        errors = _after_moving(errors, self._sums, response)
        if self.variances.any():
            errors += JointErrors.shared(response @ sparse.diags_array(np.sqrt(self.variances)))
        return moved, errors

    def _warn_of_gaps(self, modelled: FloatArray, variance: FloatArray, warnings: list[str]) -> None:
        if (far := np.flatnonzero((self.given - modelled) ** 2 > _SURPRISING**2 * variance)).size:
            shown = (
                f"{self.given[at]:.6g} (row {self.table.index[at]}) against {modelled[at]:.6g}"
                for at in far.tolist()
            )
            warnings.append(
                f"The benchmark lies more than {_SURPRISING:g} standard errors from the model's figure: "
                f"{listing(shown, len(far))}. Check that both measure the same thing."
            )

    def redraw(
        self, truth: FloatArray, estimate: FloatArray, gap: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Draw a replicate's figures: the truth with noise, or if they are the survey's, the same `gap`."""
        if self.variances is None:
            return self.figures(estimate) + gap
        return self.figures(truth) + np.sqrt(self.variances) * rng.standard_normal(len(self.table))

    def margin(self) -> Margin:
        """Return the figures for the check that they are met."""
        totals = self.table[list(self.keys)].assign(total=self.given)
        return Margin("benchmark", totals, None if self.totals else "population")


def _after_moving(errors: JointErrors, sums: sparse.csr_array, response: sparse.csr_array) -> JointErrors:
    """Return the joint errors of e − R·S·e, with R the `response` and S the `sums`.

    Mapping a sparse term would fill it in. Its covariance Σ changes by −RDᵀ − DRᵀ, with
    D = ΣSᵀ − R·SΣSᵀ/2, and that is a difference of two squares with a column for each figure.
    """
    terms, crossed, size = [], sparse.csr_array(response.shape), np.zeros(response.shape[1])
    for term in errors.terms:
        of_figures: Any = sums @ term.loadings
        if sparse.issparse(term.loadings):
            crossed += term.sign * (term.loadings @ of_figures.T)
            size += (of_figures * of_figures).sum(axis=1)
            terms.append(term)
        else:
            terms.append(replace(term, loadings=term.loadings - response @ of_figures))
    moved = JointErrors(tuple(terms))
    if not size.any():
        return moved
    # Both halves get the size of the errors, so that their difference loses no digits.
    one = response @ sparse.diags_array(np.sqrt(size / 2))
    other = (crossed - response @ (sums @ crossed) / 2) @ sparse.diags_array(divide(1, np.sqrt(2 * size)))
    return moved + JointErrors.shared(one - other) - JointErrors.shared(one + other)


def _match(table: pd.DataFrame, cells: pd.DataFrame, context: Context) -> tuple[tuple[str, ...], IntArray]:
    """Return the table's key columns, and the row that each cell counts toward."""
    labels = {str(name): cells[name] for name in cells if name != "area"}
    geography = context.larger_areas(cells["area"])
    if (level := _level(table, geography, set(labels))) is not None:
        if (unknown := geography[level].isna()).any():
            raise InputError(
                f'The geography gives no "{level}" for {listing(geography.index[unknown].unique())}.',
                "Add them to it.",
            )
        labels = {level: geography[level]} | labels
    of_cells, of_rows, keys = np.zeros(len(cells), dtype=np.int64), np.zeros(len(table), dtype=np.int64), []
    for name, values in labels.items():
        source = {level: "geography of these areas", "indicator": "targets"}.get(name, "estimates")
        known = Labels(values, source=source)
        if name in table:
            of_cells = of_cells * len(known) + known.find(values)
            of_rows = of_rows * len(known) + known.codes(table[name], input="benchmark")
            keys.append(name)
        elif len(known) > 1:
            raise InputError(
                f'There is no column "{name}".', f"Name each row's {name} in it.", input="benchmark"
            )
    if (again := pd.Index(of_rows).duplicated(keep=False)).any():
        raise InputError(
            f"Several figures are for the same areas: {rows_of(table['estimate'][again])}.",
            "Keep one. For larger areas, name the column as in the `areas` file of [geography].",
            input="benchmark",
        )
    return tuple(keys), pd.Index(of_rows).get_indexer(pd.Index(of_cells)).astype(np.int64)


def _level(table: pd.DataFrame, geography: pd.DataFrame, keys: set[str]) -> str | None:
    """Return the column that names larger areas. One that the geography lacks is never ignored."""
    further = [name for name in table.columns if name not in {*keys, "estimate", "variance", "measure"}]
    levels = [name for name in further if name in geography]
    if len(levels) > 1 or (further and not levels):
        raise InputError(
            "The table may have one column of larger areas, named as in the geography, but has "
            f"{listing(further)}.",
            "Remove the others. For larger areas, give the round a [geography] whose `areas` file has that "
            "column.",
            input="benchmark",
        )
    return levels[0] if levels else None
