"""The estimator's inputs and options."""

from typing import Literal

from pydantic import Field

from arealis import Column, Options, TableSchema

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
        ),
        keys=("area", "stratum", "cluster", "group", "person"),
        records_if="in_census",
    ),
    "groups": TableSchema(
        description="The wider groups that the direct and local-effects models use. Without it, the 35 "
        "groups `0`, `M 1-4`, `M 5-9` … `F 80+` collapse into 16, and any other set stays as it is.",
        columns=(_GROUP, Column.label("collapsed", "The wider group that holds it.")),
        keys=("group",),
        required=False,
    ),
}


class CoverageOptions(Options):
    """The options of `coverage`."""

    model: Literal["auto", "synthetic", "local-effects", "direct"] = Field(
        "auto",
        description="How an estimation area's total is shared among its areas: by one ratio for all "
        "(`synthetic`), with an effect for each area (`local-effects`), by each area's own sample "
        "(`direct`), or with local effects only where a test finds them (`auto`).",
    )
    dual_system: Literal["chapman", "petersen"] = Field(
        "chapman",
        description="The estimator of a cluster's population. `petersen` overstates it in small cells, "
        "and gives way to `chapman` in a cell with no match.",
    )
    odds_ratio: float = Field(
        1.0,
        gt=0,
        description="Multiplies the number missed by both sources. Above 1, those whom the census misses "
        "are more often missed by the survey too.",
    )
    # A local effect lowers the MSE once F exceeds about 2, which for two to four areas is near this level.
    significance: float = Field(
        0.15,
        gt=0,
        lt=1,
        description="The p-value below which `auto` takes local effects. The default is about where they "
        "begin to lower the mean squared error.",
    )
    replicates: int = Field(500, ge=20, description="The number of replicates in the cluster bootstrap.")
