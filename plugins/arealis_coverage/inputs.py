"""Tables to arrays, with every problem between them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from arealis import InputError, Labels, Limit, Problems, Tables, counted, listing, rows_of
from arealis.numerics import BoolArray, FloatArray, IntArray, group_sums
from arealis.stats.survey import Survey, SurveyOptions
from arealis_coverage.design import design_columns, read_design, require_one_weight
from arealis_coverage.groups import built_in_collapse
from arealis_coverage.nesting import LEAST_SAMPLE, Hierarchy, Nesting
from arealis_coverage.options import COUNTS, RECORDS

_ANSWERS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), 1.0) | dict.fromkeys(
    ("0", "0.0", "false", "f", "no", "n"), 0.0
)


@dataclass(frozen=True)
class Census:
    """A table of counts as a `Hierarchy`, with the labels of its axes."""

    hierarchy: Hierarchy
    estimation_areas: Labels
    areas: Labels
    strata: Labels
    groups: Labels
    domains: pd.DataFrame
    """`estimation_area`, `area` and `stratum` of each domain."""

    @classmethod
    def read(cls, table: pd.DataFrame, collapse: pd.DataFrame | None, input: str = "census") -> Self:
        names = ("estimation_area", "area", "stratum", "group")
        estimation_areas, areas, strata, groups = axes = [Labels(table[name], source=input) for name in names]
        estimation_area, area, stratum, group = (axis.find(table[axis.name]) for axis in axes)
        _, first, domain = np.unique(area * len(strata) + stratum, return_index=True, return_inverse=True)
        blocks, block = np.unique((estimation_area * len(strata) + stratum)[first], return_inverse=True)
        hierarchy = Hierarchy(
            _cell_sums(domain, group, table["count"].to_numpy(), (len(first), len(groups))),
            Nesting(area[first], len(areas)),
            Nesting(block, len(blocks)),
            Nesting(blocks % len(strata), len(strata)),
            Nesting(blocks // len(strata), len(estimation_areas)),
            _collapsed(groups, collapse),
        )
        domains = table[list(names[:3])].iloc[first].reset_index(drop=True)
        return cls(hierarchy, estimation_areas, areas, strata, groups, domains)

    def find_domains(self, area: IntArray, stratum: IntArray) -> IntArray:
        """Return the domain of each area and stratum, or -1 where the census has none."""
        domains = np.full((len(self.areas), len(self.strata)), -1)
        domains[self.hierarchy.areas.parent, self.hierarchy.domains_by_stratum.parent] = range(
            len(self.domains)
        )
        return domains[area, stratum]

    @property
    def blocks(self) -> pd.DataFrame:
        """`estimation_area` and `stratum` of each block."""
        blocks = self.hierarchy.blocks
        first = blocks.matrix.indices[blocks.starts]
        return self.domains[["estimation_area", "stratum"]].iloc[first].reset_index(drop=True)

    def by_group(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Repeat labelled rows for each group, in the order of a flattened (rows, groups) array."""
        row, group = np.divmod(np.arange(len(rows) * len(self.groups)), len(self.groups))
        return rows.take(row).reset_index(drop=True).assign(group=self.groups.index.take(group))


@dataclass(frozen=True)
class Matches:
    """Matched counts, each (clusters, groups), with each cluster's domain and name."""

    both: FloatArray
    census_only: FloatArray
    survey_only: FloatArray
    domains: Nesting
    names: pd.Series
    weight: FloatArray
    """(clusters,)."""
    design: pd.DataFrame
    """A row for each cluster, with the columns of the design."""
    survey: Survey
    cells: IntArray
    """For each of the survey's rows, its place among the flattened (clusters, groups)."""
    row_counts: FloatArray
    """(rows, 3): their both, census_only and survey_only."""

    @property
    def seen(self) -> FloatArray:
        """The persons whom either source found."""
        return self.both + self.census_only + self.survey_only


def read_inputs(tables: Tables, options: SurveyOptions) -> tuple[Census, Matches]:
    """Return the inputs as arrays, or raise all the problems between them."""
    table = tables["matches"]
    with Problems() as problems:
        with problems.caught():
            require_one_estimation_area(tables["census"], "census")
        census = Census.read(tables["census"], tables.get("groups"))
        if "groups" in tables:
            with problems.caught():
                census.groups.require(tables["groups"]["group"], input="groups")
        with problems.caught():
            domain, group = _place(census, table)
        counts = _person_counts(table) if set(RECORDS) & set(table) else _matched_counts(table)
    code, names = pd.factorize(table["cluster"], sort=True)
    _, first, cluster = np.unique(domain * len(names) + code, return_index=True, return_inverse=True)
    if "weight" in table:
        require_one_weight(table["weight"].to_numpy(), cluster, first, table["cluster"].iloc[first])
    survey = read_design(table, domain, cluster, options)
    # Clusters of weight 0 are gone from the survey's rows.
    rows = survey.rows.index.to_numpy()
    _, first, cluster = np.unique(cluster[rows], return_index=True, return_inverse=True)
    row_counts, shape = np.column_stack(counts)[rows], (len(first), len(census.groups))
    both, census_only, survey_only = (_cell_sums(cluster, group[rows], part, shape) for part in row_counts.T)
    if both.sum() < LEAST_SAMPLE:
        raise InputError(
            "Nobody in the survey is matched to the census, so coverage cannot be estimated.",
            "Check that the matching was done, and that the columns are not swapped.",
            input="matches",
        )
    clusters = table.iloc[rows[first]]
    return census, Matches(
        both,
        census_only,
        survey_only,
        Nesting(domain[rows[first]], len(census.domains)),
        clusters["cluster"],
        survey.weight[first],
        design_columns(clusters, options),
        survey,
        cluster * shape[1] + group[rows],
        row_counts,
    )


def require_one_estimation_area(table: pd.DataFrame, input: str) -> None:
    """Raise an error that names each area with more than one."""
    pairs = table[["area", "estimation_area"]].sort_index().drop_duplicates()
    split = pairs[pairs["area"].duplicated(keep=False)].groupby("area")["estimation_area"]
    if len(split):
        shown = (f"{area} is in {rows_of(parents)}" for area, parents in split)
        raise InputError(
            f"More than one estimation area is given for {counted(len(split), 'area')}: "
            f"{listing(shown, len(split))}.",
            "Put each area in one estimation area.",
            input=input,
        )


def name_rows(labels: pd.DataFrame, chosen: BoolArray) -> str:
    """Name the first few chosen rows as `KK1 / H2`."""
    rows = labels[chosen]
    return listing((" / ".join(row) for row in rows.itertuples(index=False)), len(rows))


def _cell_sums(row: IntArray, group: IntArray, values: FloatArray, shape: tuple[int, int]) -> FloatArray:
    Limit.CELLS.check(shape[0] * shape[1], "Laid out by group, the input")
    return group_sums(row * shape[1] + group, values, shape[0] * shape[1]).reshape(shape)


def _collapsed(groups: Labels, table: pd.DataFrame | None) -> Nesting:
    if table is not None:
        wider = table.set_index("group")["collapsed"].reindex(groups.index)
    else:
        wider = pd.Series([built_in_collapse(group) for group in groups.index], dtype="str")
    if wider.isna().any():
        return Nesting(np.arange(len(groups)), len(groups))
    codes, names = pd.factorize(wider, sort=True)
    return Nesting(codes, len(names))


def _place(census: Census, table: pd.DataFrame) -> tuple[IntArray, IntArray]:
    """Return the domain and group of each row of the matches."""
    codes = []
    with Problems() as problems:
        for axis in (census.areas, census.strata, census.groups):
            with problems.caught():
                codes.append(axis.codes(table[axis.name], input="matches"))
    domain = census.find_domains(codes[0], codes[1])
    if (domain < 0).any():
        absent = table[domain < 0].sort_index().drop_duplicates(["area", "stratum"])
        raise InputError(
            "Clusters lie in a stratum that the census does not list for their area: "
            f"{rows_of(absent['area'] + ' / ' + absent['stratum'])}.",
            "Correct the stratum, or add the area's counts in that stratum to the census.",
            input="matches",
        )
    return domain, codes[2]


def _require_columns(table: pd.DataFrame, wanted: tuple[str, ...]) -> None:
    if absent := [f'"{name}"' for name in wanted if name not in table]:
        raise InputError(
            f"There is no column {' or '.join(absent)}.",
            "Give both, census_only and survey_only for counts, or in_census and in_survey for persons.",
            input="matches",
        )


def _matched_counts(table: pd.DataFrame) -> list[FloatArray]:
    _require_columns(table, COUNTS)
    return [table[name].to_numpy() for name in COUNTS]


def _person_counts(table: pd.DataFrame) -> list[FloatArray]:
    if mixed := [name for name in COUNTS if name in table]:
        raise InputError(
            f"The table has columns for persons and also for counts ({listing(mixed)}).",
            "Keep in_census and in_survey, or else both, census_only and survey_only.",
            input="matches",
        )
    _require_columns(table, RECORDS)
    census, survey = answers = [table[name].str.lower().map(_ANSWERS).to_numpy(float) for name in RECORDS]
    with Problems() as problems:
        for name, answer in zip(RECORDS, answers, strict=True):
            if np.isnan(answer).any():
                cause = f'Column "{name}" has {rows_of(table[name][np.isnan(answer)].sort_index())}.'
                problems.add(cause, "Use 1 and 0, true and false, or yes and no.", input="matches")
        if (unseen := census + survey == 0).any():
            rows = table.index[unseen].sort_values()
            problems.add(
                f"In {counted(len(rows), 'row')} neither source has the person: {listing(rows, len(rows))}.",
                "Leave them out: those whom both sources missed are estimated.",
                input="matches",
            )
        if "person" in table and (twice := table.duplicated(["area", "stratum", "cluster", "person"])).any():
            problems.add(
                f"A cluster has the same person again: {rows_of(table['person'][twice].sort_index())}.",
                "Give a matched person one row, with in_census and in_survey both 1.",
                input="matches",
            )
    return [census * survey, census * (1 - survey), (1 - census) * survey]
