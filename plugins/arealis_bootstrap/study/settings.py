"""The study file."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from arealis import Limit, Options, Procedure, SafeName, Source, located, parse_options, read_toml
from arealis_bootstrap.trials import Population

ESTIMATE, SHARE, DIRECT = "estimate", "share", "direct"


class GeneratorSection(Options):
    """The population and the sampling design."""

    name: str = Field(description="The generator's name; see `arealis plugins list`.")
    options: dict[str, Any] = Field({}, description="Its options; see `arealis plugins describe NAME`.")
    inputs: dict[str, Source] = Field({}, description="A source for each of its inputs.")


class Competitor(Procedure):
    """One of the estimators that a study compares."""

    inputs: dict[str, str] = Field(
        {}, description="An input of the estimator = the sampled table to use, where their names differ."
    )
    without: list[str] = Field([], description="Optional inputs to withhold from it.")


class Study(Options):
    """A population, a sampling design, and the estimators to judge."""

    name: SafeName = Field(description="Identifies the study in the ledger.")
    title: str | None = Field(None, description="A heading for the pictures.")
    seed: int = Field(0, ge=0, description="Fixes every random draw.")
    level: float = Field(
        0.95, ge=0.5, lt=1, description="The share of true values that intervals should hold."
    )
    repetitions: int = Field(200, ge=2, description="How many samples to draw.")
    population: Population = Field(
        "redrawn", description='"redrawn" draws a new population for each repetition; "fixed" keeps one.'
    )
    geography: Source | None = Field(
        None, description="A table of `area` and larger areas, for estimators that use them."
    )
    generator: GeneratorSection = Field(description="The population and the sampling design.")
    estimators: dict[SafeName, Competitor] = Field(min_length=1, description="The competitors, by name.")
    direct: bool | str = Field(
        True,
        description="Whose `direct` column competes as `direct`: an estimator's name, true for the first "
        "that has one, or false for none.",
    )
    sums: dict[SafeName, list[str]] = Field(
        {},
        description="Sums of the cells to judge too, each with the keys that it keeps, such as "
        '`{ areas = ["area"] }`. Their errors come from the estimator\'s table of that name.',
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        Limit.REPETITIONS.check(self.repetitions, "The study")
        if isinstance(self.direct, str) and (self.direct not in self.estimators or DIRECT in self.estimators):
            raise ValueError('direct must name one of the estimators, and none of them be called "direct"')
        if {ESTIMATE, SHARE} & {*self.sums} or not all(self.sums.values()):
            raise ValueError('each of sums needs a key or more, and a name other than "estimate" and "share"')
        return self


def read_study(path: Path) -> Study:
    """Read a study file."""
    with located(file=str(path)):
        return parse_options(Study, read_toml(path))
