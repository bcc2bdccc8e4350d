"""What `census-update` takes: its inputs and options, and the options that it shares with `rao-yu`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from arealis import Column, Names, Options, TableSchema
from arealis_temporal.model import CensusSlope, ModelName


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


# A round may give a year without quotation marks.
Period = Annotated[str, BeforeValidator(_as_text)]

AREA = Column.label("area", "The area's code.")
PERIOD = Column.label("period", "Such as 2019, 2019Q1, 2019-03 or 2019/20.")
INDICATOR = Column.label("indicator", "Which indicator, where a step has several.", required=False)
BENCHMARK_VARIANCE = Column.number(
    "variance",
    "The figure's sampling variance. Without it the figure is taken as exact.",
    required=False,
    at_least=0,
)
_ANY_PERIOD = Column.label("period", "Left out, the values hold for every period.", required=False)
_KEYS = ("indicator", "area", "period")

INPUTS = {
    "census": TableSchema(
        description="The census counts of each area. Its areas are the ones that are estimated.",
        columns=(
            AREA,
            INDICATOR,
            Column.count("count", "Persons with the characteristic."),
            Column.count("total", "All persons of whom the proportion is taken."),
        ),
        keys=("indicator", "area"),
    ),
    "survey": TableSchema(
        description="The repeated survey: `count` and `total` by area and period, or a row per person with "
        "`weight` and a column of 0 and 1 for each `target`. An area and period left out is unsampled.",
        columns=(
            AREA,
            PERIOD,
            INDICATOR,
            Column.count(
                "count", "Sampled persons with the characteristic; 0 or 1 for a person.", required=False
            ),
            Column.count("total", "Sampled persons, not weighted up to the population.", required=False),
            Column.number("weight", "A person's survey weight.", required=False, at_least=0),
            Column.number(
                "design_effect",
                "The variance over that of a simple random sample. For persons: beyond that of the weights.",
                required=False,
                above=0,
            ),
        ),
        keys=_KEYS,
        records_if="weight",
        further_columns=True,
    ),
    "population": TableSchema(
        description="The size of each area. With it, intervals are for the proportion that a census would "
        "count; without it, for the underlying rate.",
        columns=(AREA, _ANY_PERIOD, INDICATOR, Column.count("total", "As the census's `total`.")),
        keys=_KEYS,
        required=False,
    ),
    "covariates": TableSchema(
        description="Further predictors, a column each, for every area.",
        columns=(AREA, _ANY_PERIOD),
        keys=("area", "period"),
        required=False,
        further_columns=True,
    ),
    "benchmark": TableSchema(
        description="National proportions that the areas' estimates, weighted by population, must meet.",
        columns=(
            PERIOD,
            INDICATOR,
            Column.number("estimate", "The national proportion, between 0 and 1.", above=0),
            BENCHMARK_VARIANCE,
        ),
        keys=("indicator", "period"),
        required=False,
    ),
}


class PanelOptions(Options):
    """What both estimators of panels take."""

    change_from: Period = Field(
        "previous",
        description="What the table `changes` measures from: the `previous` period, the `first`, or a "
        "period's label.",
    )
    max_iterations: int = Field(200, ge=1, description="The most iterations of one fit.")
    tolerance: float = Field(
        1e-6,
        gt=0,
        description="A fit has converged when its variances move by less than this many standard errors, "
        "and its logits, if it has any, by less than this.",
    )


class CensusUpdateOptions(PanelOptions):
    """The options of `census-update`."""

    model: Literal["auto", ModelName] = Field(
        "auto", description="How areas move over time. `auto` fits all five models and chooses by AIC."
    )
    census_slope: CensusSlope = Field(
        "model",
        description="The coefficient of the census logit: as the `model` has it, one `common` to all "
        "periods, `linear` in time, or one `by-period`.",
    )
    target: Names = Field(
        [],
        description="The indicators to estimate: values of `indicator`, or for person records their "
        "columns. By default, all that the census has.",
    )
    covariates: Names | None = Field(
        None, description="The columns of `covariates` to use. By default, all that hold numbers."
    )
    design_effect: float = Field(
        1.0, gt=0, description="The design effect of every cell, if the survey has no such column."
    )
    extra_periods: Names = Field(
        [],
        description="Periods without a survey to estimate too: gaps, and the period after the last survey. "
        "Those that `population`, `covariates` or `benchmark` name need not be listed.",
    )
    synthetic: bool = Field(
        False, description="Publish the fixed part alone, without the areas' predicted effects."
    )
