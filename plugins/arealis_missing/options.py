"""The options of both estimators."""

from typing import Literal

from pydantic import Field, PositiveFloat

from arealis import CompositionOptions

Target = Literal["imputed", "superpopulation", "finite"]
VarianceForm = Literal["pooled", "category", "common", "full"]


class ModelOptions(CompositionOptions):
    """The complete-data model, the response model and their fit."""

    zero_fill: float = Field(
        0.5, ge=0, description="What a proxy cell of exactly 0 becomes. With 0, such a cell is an error."
    )
    structure: Literal["auto", "common", "category", "full"] = Field(
        "auto",
        description="How the shares follow the proxy's interactions: by one coefficient (`common`, the "
        "paper's), one for each category, or a `full` matrix. `auto` is `common` for a register, and for a "
        "survey the one with the least AIC.",
    )
    variances: VarianceForm | PositiveFloat | dict[str, PositiveFloat] = Field(
        "pooled",
        description="The variances of the areas' departures from the proxy: one for each category, drawn "
        "toward their `pooled` value or left alone (`category`); one in `common`; a `full` covariance "
        "matrix; or given, as one number or a number for each category.",
    )
    variance_power: float = Field(
        0.25,
        ge=0,
        le=1,
        description="A cell's variance is multiplied by its proxy share to the power of minus this, because "
        "rare cells drift more. The paper has 0.",
    )
    dispersion: float = Field(
        1.0,
        ge=1,
        description="Multiplies the multinomial variance of the complete data, as a survey's design factor "
        "does. Unit sizes and the column `design_effect` come on top of it.",
    )
    response_dispersion: float = Field(
        1.0,
        ge=1,
        description="Multiplies the binomial variance of response, if units go missing in clusters.",
    )
    interaction_variance: float = Field(
        0.0,
        ge=0,
        description="The assumed variance of an area × category effect on the log odds of response. The data "
        "cannot estimate it. It leaves the estimates alone and adds its cost to their errors, in `h3`.",
    )
    max_iterations: int = Field(200, ge=1, description="The most EMPQL iterations.")
    tolerance: float = Field(
        1e-6,
        gt=0,
        description="The fit has converged when no log share, logit or log variance moves further.",
    )


class GspreeOptions(ModelOptions):
    """The options of `missing-gspree`."""

    target: Literal["auto"] | Target = Field(
        "auto",
        description="`imputed`: the observed table with the missing units shared out. `superpopulation`: the "
        "model's expected counts. `finite`: the best prediction of the population's own counts. `auto` is "
        "`imputed` for a register and `finite` for a survey.",
    )
