"""The inputs and options of `direct`."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from arealis import Column, Names, TableSchema
from arealis.stats.survey import ERROR_COLUMNS, survey_schema
from arealis.stats.units import SampleOptions, means_schema

# In records, `count`, `share` and `margin` may be any measurement. So they are declared only in `TABLE`,
# which a survey without weights must meet too.
INPUTS: Mapping[str, TableSchema] = {
    "sample": survey_schema(
        "The survey: a row per sampled unit, with `weight` and the targets. Or a table by area and "
        "`category`, of respondents (`count`), or of a published `count` or `share` with `variance`, `se` or "
        "`margin`.",
        Column.label("area", "Where the unit was sampled."),
        Column.label("id", "Identifies the respondent.", required=False),
        *(column for column in ERROR_COLUMNS if column.name == "confidence"),
        records_only=True,
    ).model_copy(update={"records_if": "weight"}),
    "means": means_schema(needs_total=True).optional(),
}
TABLE = survey_schema(
    "A survey as a table.",
    Column.label("area"),
    Column.label("category", required=False),
    Column.count("total", required=False),
    keys=("area", "category"),
)


class DirectOptions(SampleOptions):
    """What to estimate, and the survey's design."""

    target: Names = Field(
        [],
        description="The sample's column to estimate, or a list. A column of text gives shares. A table of "
        "counts or published figures needs none.",
    )
    statistic: Literal["mean", "total", "ratio", "quantile"] = Field(  # type: ignore[assignment]
        "mean", description="Estimate means and shares, totals and counts, ratios of totals, or quantiles."
    )
    denominator: str | None = Field(None, description="For `ratio`: the column whose total divides.")
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.5], min_length=1, description="For `quantile`: the probabilities. 0.5 gives the median."
    )
    interval: Literal["skewed", "student"] = Field(
        "skewed",
        description="For means of numbers, and totals from `means`: lengthen the interval toward the long "
        "tail of a skewed target, or keep it symmetric.",
    )

    @model_validator(mode="after")
    def _fits_the_statistic(self) -> Self:
        if (self.statistic == "ratio") != (self.denominator is not None):
            raise ValueError('statistic = "ratio" and denominator go together')
        if self.denominator in self.target:
            raise ValueError("the denominator cannot be a target too")
        if self.statistic != "quantile" and self.quantiles != [0.5]:
            raise ValueError('quantiles has no effect unless statistic = "quantile"')
        if len(set(self.quantiles)) < len(self.quantiles):
            raise ValueError("each of the quantiles should come once")
        return self
