"""The round file."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, StrictFloat, model_validator

from arealis_schemas.names import SafeName
from arealis_schemas.options import Names, Options
from arealis_schemas.source import Source
from arealis_schemas.wording import suggestion


class Boundaries(Options):
    """The shapes of the areas, for maps and for checks in space."""

    path: str = Field(
        description="TopoJSON, GeoJSON, a shapefile or a GeoPackage, relative to the round file."
    )
    key: str = Field("area", description="The property of each shape that holds its area's label.")

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, data: object) -> object:
        return {"path": data} if isinstance(data, str) else data


class GeographySection(Options):
    """Names, larger areas and maps."""

    areas: Source | None = Field(
        None, description="A table of `area`, `name` if wanted, and a column for each kind of larger area."
    )
    boundaries: Boundaries | None = Field(None, description="The shapes of the areas.")
    neighbours: Source | None = Field(
        None,
        description="A table of `area`, `neighbour` and perhaps `weight`, with each pair in both directions. "
        "By default, areas whose boundaries touch are neighbours.",
    )


class Procedure(Options):
    """An estimator with its options and its MSE method."""

    estimator: str = Field(description="The estimator's name; see `arealis plugins list`.")
    options: dict[str, Any] = Field({}, description="Its options; see `arealis plugins describe NAME`.")
    mse: dict[str, Any] | None = Field(
        None, description="`method` and that method's options. By default, the estimator's own formula."
    )


class Fitting(Procedure):
    """All of a step's settings that can change its tables."""

    for_each: str | None = Field(
        None,
        min_length=1,
        description="A column of the inputs. Each of its values is fitted by itself, and inputs without the "
        "column are shared. The result has the key `indicator`.",
    )
    overrides: dict[str, dict[str, Any]] = Field(
        {}, description="With `for_each`: for an indicator, the options that replace the step's own."
    )
    thresholds: list[StrictFloat] | dict[str, Annotated[list[StrictFloat], Field(min_length=1)]] = Field(
        [],
        description="Values, or values for each indicator. Table `exceedance` gives the probability that "
        "each true figure is above them. For a composition they are shares.",
    )
    differences: list[Annotated[Names, Field(min_length=2, max_length=2)]] = Field(
        [], description="Pairs of areas or larger areas. Table `differences` gives the first less the second."
    )

    @model_validator(mode="after")
    def _overrides_need_for_each(self) -> Self:
        if self.overrides and self.for_each is None:
            raise ValueError("overrides are for the indicators of for_each, which is not set")
        return self


class OutsideSource(Source):
    """A table from outside the model, such as a register, that a step is judged against."""

    tolerance: StrictFloat = Field(
        0.05, ge=0, description="The relative difference that the two may have through their definitions."
    )


class Step(Fitting):
    """One estimator on one set of inputs."""

    title: str | None = Field(None, description="A heading for the report and the released tables.")
    seed: int | None = Field(
        None,
        ge=0,
        description="Fixes this step's draws. By default they follow from the round's seed and its name.",
    )
    inputs: dict[str, Source] = Field({}, description="A source for each of the estimator's inputs.")
    outside: OutsideSource | None = Field(
        None,
        description="A table to judge the step against: `area`, other keys, and `estimate` or `count`.",
    )


class QualitySection(Options):
    """Each `[quality.CHECK]` table holds `blocking`, `enabled` and that check's thresholds."""

    model_config = ConfigDict(extra="allow")

    compare_with: str | None = Field(
        None, description="The earlier run to compare with. By default the last released, else the last."
    )


def _resolved(source: Any, shared: dict[str, Any], step: str) -> Any:
    """Replace `shared = NAME` by that source's settings. Those beside it take precedence."""
    if not isinstance(source, dict) or "shared" not in source:
        return source
    own = dict(source)
    name = str(own.pop("shared"))
    if name not in shared:
        raise ValueError(
            f'step "{step}" takes "{name}", which is not in [inputs]. {suggestion(name, shared)}'
        )
    return (shared[name] if isinstance(shared[name], dict) else {"path": shared[name]}) | own


def _year_as_text(period: object) -> object:
    return str(period) if type(period) is int else period


class Round(Options):
    """Everything that one output round does. Plugins add sections of their own, such as `[release]`."""

    model_config = ConfigDict(extra="allow")

    name: SafeName = Field(description="Identifies the round across its runs and releases.")
    title: str | None = Field(None, description="A heading for the report and the release.")
    period: Annotated[str, BeforeValidator(_year_as_text), Field(min_length=1)] | None = Field(
        None, description='What the figures describe, such as "2022". It goes into every release format.'
    )
    seed: int = Field(0, ge=0, description="Fixes every random draw.")
    level: float = Field(
        0.95, ge=0.5, lt=1, description="The share of true values that intervals should hold."
    )
    requires: dict[str, str] = Field(
        {}, description='Plugins and the versions to insist on, such as `{ spree = "==0.1.0" }`.'
    )
    geography: GeographySection = Field(default_factory=GeographySection, description="Names and maps.")
    inputs: dict[str, Source] = Field(
        {}, description='Sources that several steps share. A step takes one with `{ shared = "NAME" }`.'
    )
    steps: dict[SafeName, Step] = Field(min_length=1, description="The steps, by name.")
    quality: QualitySection = Field(default_factory=QualitySection, description="The checks' settings.")

    @model_validator(mode="before")
    @classmethod
    def _with_shared_inputs(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("steps"), dict):
            return data
        shared = data["inputs"] if isinstance(data.get("inputs"), dict) else {}
        steps = dict(data["steps"])
        for name, step in steps.items():
            if isinstance(step, dict) and isinstance(step.get("inputs"), dict):
                inputs = {key: _resolved(source, shared, name) for key, source in step["inputs"].items()}
                steps[name] = step | {"inputs": inputs}
        return data | {"steps": steps}

    @model_validator(mode="after")
    def _distinct_steps(self) -> Self:
        if len({name.casefold() for name in self.steps}) < len(self.steps):
            raise ValueError("two step names differ only in case, so their files would collide on Windows")
        return self
