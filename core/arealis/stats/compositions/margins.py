"""A composition's area and category totals: read, reconciled and imposed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from arealis.contracts.contribution import Tables
from arealis.contracts.estimator import Context
from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray, Raked, divide, group_sums, rake
from arealis.numerics.raking import members, unreachable
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.joint_errors import JointErrors
from arealis_schemas.result import Margin
from arealis_schemas.wording import counted, listing

# Sums that differ by less than this differ only through rounding in the machine.
_ROUNDING = 1e-11
_ZEROS_REMEDY = "Check those totals and `structural_zeros`, or let `zero_fill` be above 0."


@dataclass(frozen=True)
class Totals:
    """The margins as arrays. Without larger areas, all areas lie in larger area 0."""

    sizes: FloatArray
    """(areas,): the area totals or, if `counts` is false, the proxy's, which stand in for them."""
    counts: bool
    area_variances: FloatArray
    categories: FloatArray | None
    """(larger areas, categories), scaled to `sizes`."""
    category_variances: FloatArray
    larger_codes: IntArray
    """(areas,)."""
    larger_areas: Labels | None
    area_errors: JointErrors | None = None
    """Of `sizes`, where an earlier step gave them. Otherwise the areas' errors are independent."""

    @property
    def scale(self) -> FloatArray:
        """(areas,): what turns a share into an estimate."""
        return self.sizes if self.counts else np.ones(len(self.sizes))

    def raked(self, tables: FloatArray) -> Raked:
        """Rake one table or a batch, and leave it to the caller to see whether that worked."""
        if self.categories is None:
            return rake(tables, self.sizes)
        if self.larger_areas is None:
            return rake(tables, self.sizes, self.categories[0])
        return rake(tables, self.sizes, self.categories, larger_areas=self.larger_codes)

    def rake(self, table: FloatArray, areas: Labels, categories: Labels) -> FloatArray:
        """Rake one table, or raise an error that names the totals that its zeros put out of reach."""
        raked = self.raked(table)
        if raked.converged:
            return raked.table
        possible = table > 0 if self.categories is None else table * self.categories[self.larger_codes] > 0
        with Problems() as problems:
            if (stranded := ~possible.any(axis=1) & (self.sizes > 0)).any():
                problems.add(
                    f"No category is open to {counted(int(stranded.sum()), 'area')} with a total above 0: "
                    f"{areas.listing(stranded)}. Each cell there is 0 in the proxy, a structural zero, "
                    "or in a category whose total is 0.",
                    _ZEROS_REMEDY,
                    input="area_totals",
                )
            else:
                self._explain(table, categories, problems)
        raise InputError(
            f"The table cannot be raked to both margins: one is still {float(raked.error):.2%} out.",
            _ZEROS_REMEDY,
            input="category_totals",
        )

    def margins(self, areas: Labels, categories: Labels) -> tuple[Margin, ...]:
        """Describe the totals that the estimates meet. Shares alone meet none."""
        if not self.counts:
            return ()
        margins = [Margin("area_totals", Labels.grid(areas).assign(total=self.sizes))]
        if self.categories is not None:
            axes = [categories] if self.larger_areas is None else [self.larger_areas, categories]
            margins.append(
                Margin("category_totals", Labels.grid(*axes).assign(total=self.categories.ravel()))
            )
        return tuple(margins)

    def _explain(self, table: FloatArray, categories: Labels, problems: Problems) -> None:
        if self.categories is None:
            return
        for code, rows in enumerate(members(self.larger_codes, len(self.categories))):
            margins = self.sizes[rows], self.categories[code]
            if rake(table[rows], *margins).converged:
                continue
            short, open_areas = unreachable(table[rows], *margins)
            if len(short):
                where = "" if self.larger_areas is None else f" in {self.larger_areas.index[code]}"
                noun = "category" if len(short) == 1 else "categories"
                room = f"the areas where it is not 0 hold {margins[0][open_areas].sum():,.10g} in all"
                problems.add(
                    f"The margins cannot be met{where}: the total for {noun} "
                    f"{categories.listing(short)} is {margins[1][short].sum():,.10g}, but "
                    f"{room if len(open_areas) else 'the proxy has 0 for it in every area'}.",
                    _ZEROS_REMEDY,
                    input="category_totals",
                )


def read_totals(
    tables: Tables,
    areas: Labels,
    categories: Labels,
    proxy: FloatArray,
    tolerance: float,
    context: Context,
    warnings: list[str],
) -> Totals:
    """Read both margins, and scale the category totals to the area totals if they are within `tolerance`."""
    sizes, area_variances = proxy.sum(axis=1), np.zeros(len(areas))
    larger, codes = None, np.zeros(len(areas), dtype=np.int64)
    totals, variances = None, np.zeros((1, len(categories)))
    counts, area_errors = "area_totals" in tables, None
    with Problems() as problems:
        if counts:
            with problems.caught():
                rows = _positions(tables["area_totals"], areas, "area_totals")
                sizes, area_variances = _summed(tables["area_totals"], rows, len(areas))
                if "area_totals" in context.input_errors:
                    # An area's groups share its error, so their variances do not add up.
                    summing = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
                    area_errors = context.input_errors["area_totals"].mapped(summing)
                    area_variances = area_errors.variance()
                if not sizes.any():
                    problems.add(
                        "Every total is 0.", "Check which column holds the totals.", input="area_totals"
                    )
        if "category_totals" in tables:
            larger, codes = _larger_areas(tables["category_totals"], areas, context)
            totals, variances = _category_totals(tables["category_totals"], categories, larger)
    if totals is not None:
        if not counts:
            # The areas' sizes follow from scaling each of the proxy's columns to its total.
            before = group_sums(codes, proxy, len(totals))
            sizes = (proxy * divide(totals, before)[codes]).sum(axis=1)
        sums = group_sums(codes, sizes, len(totals))
        if counts:
            _compare(sums, totals.sum(axis=1), larger, tolerance, warnings)
        factors = divide(sums, totals.sum(axis=1))[:, None] if counts else 1.0
        totals, variances = totals * factors, variances * factors**2
    return Totals(sizes, counts, area_variances, totals, variances, codes, larger, area_errors)


def _positions(frame: pd.DataFrame, labels: Labels, input: str) -> IntArray:
    """Return each row's position among the labels, all of which must occur."""
    with Problems() as problems:
        with problems.caught():
            codes = labels.codes(frame[labels.name], input=input)
        labels.require(frame[labels.name], input=input)
    return codes


def _summed(frame: pd.DataFrame, codes: IntArray, size: int) -> tuple[FloatArray, FloatArray]:
    variances = frame["variance"].to_numpy() if "variance" in frame else np.zeros(len(frame))
    return group_sums(codes, frame["count"].to_numpy(), size), group_sums(codes, variances, size)


def _larger_areas(frame: pd.DataFrame, areas: Labels, context: Context) -> tuple[Labels | None, IntArray]:
    """Return the larger areas by which the category totals are given, and each area's code among them."""
    geography = context.larger_areas(areas.index)
    levels = [name for name in geography if name in frame and name not in ("category", "count", "variance")]
    if not levels:
        return None, np.zeros(len(areas), dtype=np.int64)
    level = max(sorted(levels, key=str), key=lambda column: geography[column].nunique())
    within = geography[level]
    if within.isna().any():
        raise InputError(
            f"The totals are by {level}, but the geography gives none for "
            f"{counted(int(within.isna().sum()), 'area')}: {areas.listing(within.isna().to_numpy())}.",
            "Add them to the geography's `areas` file.",
            input="category_totals",
        )
    larger = Labels(within, source="geography of the proxy's areas")
    return larger, larger.find(within)


def _category_totals(
    frame: pd.DataFrame, categories: Labels, larger: Labels | None
) -> tuple[FloatArray, FloatArray]:
    cells = np.zeros(len(frame), dtype=np.int64)
    with Problems() as problems:
        if larger is not None:
            with problems.caught():
                cells = _positions(frame, larger, "category_totals") * len(categories)
        cells += _positions(frame, categories, "category_totals")
    if (again := pd.Series(cells, index=frame.index).duplicated()).any():
        further = [str(name) for name in frame if name not in ("category", "count", "variance")]
        raise InputError(
            f"A category comes again in {counted(int(again.sum()), 'row')}: {listing(frame.index[again])}.",
            f"For totals by larger area, one of the columns {listing(further)} must also be a column of the "
            "geography's `areas` file. Otherwise keep one row for each category, with `where`.",
            input="category_totals",
        )
    shape = 1 if larger is None else len(larger), len(categories)
    totals, variances = _summed(frame, cells, shape[0] * shape[1])
    return totals.reshape(shape), variances.reshape(shape)


def _compare(
    by_area: FloatArray, by_category: FloatArray, larger: Labels | None, tolerance: float, warnings: list[str]
) -> None:
    gaps = divide(np.abs(by_category - by_area), by_area) + np.where(
        (by_area == 0) & (by_category > 0), np.inf, 0
    )
    if gaps.max() <= _ROUNDING:
        return
    beyond = gaps > tolerance + _ROUNDING
    chosen = np.flatnonzero(beyond if beyond.any() else gaps > _ROUNDING)
    described = (
        f"{by_category[i]:,.10g} against {by_area[i]:,.10g} ({100 * gaps[i]:.3g}% apart)"
        + ("" if larger is None else f" in {larger.index[i]}")
        for i in chosen.tolist()
    )
    finding = (
        f"The category totals and the area totals have different sums: {listing(described, len(chosen))}."
    )
    if beyond.any():
        raise InputError(
            f"{finding} At most {100 * tolerance:g}% is allowed.",
            "Check that both count the same population, or raise `margin_tolerance`.",
            input="category_totals",
        )
    warnings.append(f"{finding} The category totals were scaled to agree.")
