"""The coverage survey's sampling design, as the shared survey layer reads it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from arealis import InputError, JointErrors, Labels, counted, listing
from arealis.numerics import FloatArray, IntArray, divide
from arealis.stats.survey import Survey, SurveyOptions, read_survey
from arealis_coverage.nesting import Hierarchy, Nesting
from arealis_coverage.options import COUNTS, RECORDS


def read_design(table: pd.DataFrame, domain: IntArray, cluster: IntArray, options: SurveyOptions) -> Survey:
    """Read the matches as records whose strata are the domains, given each row's codes.

    In the survey's rows, `area` names the domain, and the index is the position in `table`.
    """
    _, first, place = np.unique(domain, return_index=True, return_inverse=True)
    names = (table["area"].iloc[first] + " / " + table["stratum"].iloc[first]).array
    frame = table.drop(columns="stratum").assign(area=names.take(place), cluster=cluster)
    if options.replicate_weights is None:
        options = options.model_copy(update={"strata": "areas"})
    elif "weight" not in table:
        raise InputError('`replicate_weights` need the column "weight".', input="matches")
    return read_survey(frame.reset_index(drop=True), options, input="matches", records=True)


@dataclass(frozen=True)
class ClusterWeights:
    """The design's weights, scaled so that weighted persons are an effective sample size (Kish 1965)."""

    within: FloatArray
    """(clusters,): for a domain's own ratios and for the tests."""
    between: FloatArray
    """(domains,): multiplies those where a block's domains are pooled."""

    @classmethod
    def of(cls, weight: FloatArray, persons: FloatArray, domains: Nesting, hierarchy: Hierarchy) -> Self:
        first, second = domains.sum(weight * persons), domains.sum(weight**2 * persons)
        scale = divide(second, first, 1.0)
        pooled = divide(hierarchy.blocks.pool(second), hierarchy.blocks.pool(first), 1.0)
        return cls(weight / scale[domains.parent], scale / pooled)


def require_one_weight(weight: FloatArray, cluster: IntArray, first: IntArray, names: pd.Series) -> None:
    """Refuse weights that differ within a cluster. `first` is a row of each cluster, and `names` its name."""
    varying = np.unique(cluster[~np.isclose(weight, weight[first][cluster], rtol=1e-6)])
    if len(varying):
        raise InputError(
            f"The weight differs between the rows of {counted(len(varying), 'cluster')}: "
            f"{listing(names.iloc[varying], len(varying))}.",
            "Give each cluster's design weight. The dual-system estimate already allows for the persons "
            "whom the survey missed, so weights must not be adjusted for them.",
            input="matches",
        )


def design_columns(table: pd.DataFrame, options: SurveyOptions) -> pd.DataFrame:
    """Return the columns that a simulated survey must keep to have the same design."""
    own = ["area", "stratum", "cluster", "group", "person", *COUNTS, *RECORDS]
    if options.replicate_weights is not None:
        return table.drop(columns=own, errors="ignore")
    return table[[name for name in ("weight", "fpc") if name in table]]


def stated_corrections(survey: Survey, domain: IntArray, domains: int) -> FloatArray:
    """Return each domain's 1 − f as `fpc` and `lone_cluster` give it. `domain` has each row's code."""
    by_domain = survey.by(Labels(survey.rows["area"], source="matches"))
    corrections = np.ones(domains)
    corrections[domain] = by_domain.means(np.zeros(len(domain))).correction[by_domain.codes]
    return corrections


def replicate_errors(survey: Survey, values: FloatArray) -> tuple[IntArray, JointErrors]:
    """Return a row of each sampled domain and group, and the joint errors of their totals of `values`."""
    cells = survey.by(*(Labels(survey.rows[name], source="matches") for name in ("area", "group")))
    present, row = np.unique(cells.codes, return_index=True)
    columns = values.shape[1]
    return row, cells.totals(values).errors().take((present[:, None] * columns + np.arange(columns)).ravel())
