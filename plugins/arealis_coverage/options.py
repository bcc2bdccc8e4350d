"""The estimator's inputs and options."""

from typing import Literal, Self

from pydantic import Field, model_validator

from arealis import Column, TableSchema
from arealis.stats.survey import SurveyOptions

_AREA = Column.label("area", "The small area, such as a local authority.")
_STRATUM = Column.label("stratum", "The hard-to-count class.")
_GROUP = Column.label("group", "The age-sex group.")
CELL_COLUMNS = (
    Column.label("estimation_area", "The group of areas whose samples are pooled. Each area is in one."),
    _AREA,
    _STRATUM,
    _GROUP,
)
CELL_KEYS = ("area", "stratum", "group")
COUNTS = ("both", "census_only", "survey_only")
RECORDS = ("in_census", "in_survey")

INPUTS = {
    "census": TableSchema(
        description="The census counts before adjustment. A group left out of an area's stratum is 0.",
        columns=(*CELL_COLUMNS, Column.count("count", "The persons whom the census counted.")),
        keys=("estimation_area", *CELL_KEYS),
    ),
    "matches": TableSchema(
        description="The coverage survey, matched to the census: either counts by cluster and group "
        "(`both`, `census_only`, `survey_only`) or a row per person (`in_census`, `in_survey`). "
        "A group left out of a cluster is 0.",
        columns=(
            _AREA,
            _STRATUM,
            Column.label("cluster", "The sampled cluster, named uniquely within its area and stratum."),
            _GROUP,
            Column.count("both", "Persons in both the census and the survey.", required=False),
            Column.count("census_only", "Persons in the census alone.", required=False),
            Column.count("survey_only", "Persons in the survey alone.", required=False),
            Column.label("in_census", "Whether the census has the person: 1/0, yes/no.", required=False),
            Column.label("in_survey", "Whether the survey has the person: 1/0, yes/no.", required=False),
            Column.label("person", "An identifier, to catch a person entered twice.", required=False),
            Column.number(
                "weight",
                "The cluster's design weight. Without it, the clusters of an estimation area and stratum "
                "count alike.",
                required=False,
                at_least=0,
            ),
            Column.number(
                "fpc",
                "The number of clusters in the area's stratum, or the fraction that was sampled. Without it, "
                "that fraction is the sample's share of the census count.",
                required=False,
                above=0,
            ),
        ),
        keys=("area", "stratum", "cluster", "group", "person"),
        records_if="in_census",
        further_columns=True,
        survey=True,
        aliases=("survey",),
    ),
    "groups": TableSchema(
        description="The wider groups that the direct and local-effects models use. Without it, the 35 "
        "groups `0`, `M 1-4`, `M 5-9` … `F 80+` collapse into 16, and any other set stays as it is.",
        columns=(_GROUP, Column.label("collapsed", "The wider group that holds it.")),
        keys=("group",),
        required=False,
    ),
}


class CoverageOptions(SurveyOptions):
    """The options of `coverage`."""

    model: Literal["auto", "synthetic", "local-effects", "direct"] = Field(
        "auto",
        description="How an estimation area's total is shared among its areas: by one ratio for all "
        "(`synthetic`), with an effect for each area (`local-effects`), by each area's own sample "
        "(`direct`), or with local effects only where a test finds them (`auto`).",
    )
    dual_system: Literal["corrected", "chapman", "petersen"] = Field(
        "corrected",
        description="The estimator of a cluster's population in each group. `chapman` runs low where a cell "
        "often has no match, and `corrected` adds what it loses there. `petersen` runs high in small cells.",
    )
    odds_ratio: float = Field(
        1.0,
        gt=0,
        description="Multiplies the number missed by both sources. Above 1, those whom the census misses "
        "are more often missed by the survey too.",
    )
    # The accuracy page compares the levels: this one has the least error over its four settings.
    significance: float = Field(
        0.01, gt=0, lt=1, description="The p-value below which `auto` takes local effects."
    )
    replicates: int = Field(500, ge=20, description="The number of replicates in the cluster bootstrap.")

    @model_validator(mode="after")
    def _design_of_clusters(self) -> Self:
        for name in ("calibration", "strata", "design_effect"):
            if getattr(self, name) is not None:
                raise ValueError(
                    f"`{name}` has no meaning for a coverage survey, whose variance comes from its clusters "
                    "within each area and stratum, or from replicate_weights"
                )
        return self
