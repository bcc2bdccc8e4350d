"""The inputs and options that the estimators on unit records share."""

from typing import Literal

from pydantic import Field

from arealis.stats.survey.declarations import SurveyOptions, survey_schema
from arealis_schemas.options import Names, Options
from arealis_schemas.tables import Column, TableSchema


def sample_schema(*, needs: tuple[str, ...]) -> TableSchema:
    """Declare the survey, with the design columns that an estimator cannot do without."""
    return survey_schema(
        "The survey: a row per sampled unit, with the targets, covariates and constraint variables.",
        Column.label("area", "Where the unit was sampled.", required="area" in needs),
        Column.number("weight", "The survey weight.", required="weight" in needs, at_least=0),
        Column.label("id", "Identifies the respondent in exported weights.", required=False),
        records_only=True,
    )


def means_schema(*, needs_total: bool) -> TableSchema:
    """Declare the areas' populations and covariate means."""
    return TableSchema(
        description="A row per area, sampled or not, with the population mean of each covariate under its "
        "own name.",
        columns=(
            Column.label("area"),
            Column.count("total", "The number of units in the area.", required=needs_total),
        ),
        keys=("area",),
        further_columns=True,
    )


CONSTRAINTS = TableSchema(
    description="Each area's population by the categories of some variables. A row left out counts as 0.",
    columns=(
        Column.label("area"),
        Column.label("variable", "A column of the sample, or several crossed as `sex:age`."),
        Column.label("category", "A value of that column, or of several as `female:16-24`."),
        Column.count("count", "The number of units."),
    ),
    keys=("area", "variable", "category"),
)


class TargetOptions(Options):
    """What to estimate."""

    target: Names = Field(
        min_length=1, description="The sample's column to estimate, or a list. A column of text gives shares."
    )
    statistic: Literal["mean", "total"] = Field(
        "mean", description="Estimate means and shares, or else totals and counts."
    )
    categorical: Names = Field([], description="Targets whose numbers are codes for categories.")
    missing: Literal["error", "drop"] = Field(
        "error",
        description="Refuse units that lack a target's value, or leave them out of the step with a warning.",
    )


class SampleOptions(SurveyOptions, TargetOptions):
    """What to estimate from a survey, and its design."""


class ModelOptions(SampleOptions):
    """The nested-error model."""

    covariates: Names = Field(
        [],
        description="Columns of both `sample` and `means`; columns of `means` alone, which describe the "
        "area; or variables of `constraints`.",
    )
    error_scale: str | None = Field(
        None, description="A positive column of the sample, to which a unit's error variance is proportional."
    )
    margin_tolerance: float = Field(
        0.01,
        ge=0,
        lt=1,
        description="How far a constraint variable's total may lie from the area's population.",
    )
