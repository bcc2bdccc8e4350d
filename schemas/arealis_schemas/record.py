"""What is kept of a run. Tables are named by the hash of their content."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from arealis_schemas.measure import MeasureWord
from arealis_schemas.names import SafeName
from arealis_schemas.plot import Plot
from arealis_schemas.round import Fitting

RunStatus = Literal["done", "checks-failed", "failed", "interrupted"]
CheckStatus = Literal["pass", "warn", "fail"]


class _Record(BaseModel):
    model_config = ConfigDict(defer_build=True)


class PluginRecord(_Record):
    """The code of one plugin."""

    distribution: str
    version: str
    source_hash: str


class Environment(_Record):
    """The software that a run used."""

    arealis: str
    source_hash: str
    python: str
    platform: str
    libraries: dict[str, str]
    plugins: dict[str, PluginRecord]


class InputRecord(_Record):
    """One input, as its estimator saw it."""

    origin: str
    file_hash: str | None = None
    table: str
    rows: int
    reading: dict[str, Any] = {}
    """How the file was read: format, encoding, separator and the like."""
    joint_errors: str | None = None
    """The table of the joint errors that came with it from an earlier step."""


class MarginRecord(_Record):
    """Totals that a step's estimates should meet."""

    name: str
    table: str
    weight: str | None = None


class ChangeRecord(_Record):
    """How a step's figures differ from the round's last edition."""

    run: str
    period: str | None
    table: str
    shared_inputs: list[str]
    """The inputs that both editions used, which make their errors dependent."""


class StepRecord(_Record):
    """One finished step."""

    estimator: str
    plugin: str
    title: str | None = None
    method: str
    """The method and its assumptions, in the estimator's own words."""
    options: dict[str, Any]
    mse: dict[str, Any] | None = None
    seed: int
    inputs: dict[str, InputRecord]
    keys: tuple[str, ...]
    measure: MeasureWord
    estimates: str
    parameters: str
    tables: dict[SafeName, str] = {}
    margins: list[MarginRecord] = []
    converged: bool
    no_mse_reason: str | None = None
    no_estimate_reason: str | None = None
    warnings: list[str] = []
    seconds: float
    joint_errors: str | None = None
    """The table of the joint errors, if they are few enough to keep or another step takes them."""
    sums: dict[SafeName, tuple[str, ...]] = {}
    plots: list[Plot] = []
    mse_parts: tuple[str, ...] = ()
    for_each: str | None = None
    overrides: dict[str, dict[str, Any]] = {}
    thresholds: list[float] | dict[str, list[float]] = []
    differences: list[list[str]] = []
    outside: InputRecord | None = None
    """The table that the estimates were judged against."""
    input_warnings: int = 0
    """How many of the first `warnings` came from reading the inputs, and not from the fit."""
    key: str | None = None
    """The hash of all that decides the step's figures."""
    reused_from: str | None = None
    """The run that fitted the step, if this one took it from the store."""
    change: ChangeRecord | None = None

    @property
    def fitting(self) -> Fitting:
        """The settings that repeat the step."""
        return Fitting(**self.model_dump(include=set(Fitting.model_fields)))


class CheckRecord(_Record):
    """One check of one step."""

    check: str
    step: str
    status: CheckStatus
    blocking: bool
    summary: str
    """What the check looks for."""
    message: str
    figure: float | None = None
    threshold: float | None = None
    cells: str | None = None
    """The table of the cells at fault."""
    details: str | None = None
    """A table of the figures behind the finding."""
    indicators: dict[str, CheckStatus] = {}
    """In a `for_each` step, the result for each indicator. `status` is the worst of them."""
    messages: dict[str, str] = {}
    """In a `for_each` step, what was found for each indicator."""

    @property
    def blocks(self) -> bool:
        """Whether this stands in the way of a release."""
        return self.blocking and self.status == "fail"


class RunRecord(_Record):
    """One run of a round, or one study, whether or not it finished."""

    id: SafeName
    kind: Literal["run", "study"] = "run"
    name: str
    title: str | None = None
    status: RunStatus
    user: str
    started: datetime
    finished: datetime | None = None
    settings: dict[str, Any] = {}
    """The round or study file, with its defaults filled in."""
    environment: Environment
    inputs: dict[str, InputRecord] = {}
    """Inputs that belong to no step: a round's `areas` and `boundaries`, a study's populations."""
    steps: dict[SafeName, StepRecord] = {}
    tables: dict[SafeName, str] = {}
    """Outputs that belong to no step, such as a study's."""
    checks: list[CheckRecord] = []
    compared_with: str | None = None
    warnings: list[str] = []
    error: str | None = None

    def table_uses(self) -> Iterator[tuple[str, str]]:
        """Yield the hash of every table that the run refers to, with words for its role."""
        yield from ((given.table, f'input "{name}"') for name, given in self.inputs.items())
        yield from ((table, f'table "{name}"') for name, table in self.tables.items())
        yield from ((c.cells, f'cells of check "{c.check}"') for c in self.checks if c.cells)
        yield from ((c.details, f'details of check "{c.check}"') for c in self.checks if c.details)
        for name, step in self.steps.items():
            roles = {"estimates": step.estimates, "parameters": step.parameters}
            roles |= {f'input "{key}"': given.table for key, given in step.inputs.items()}
            roles |= {f'table "{key}"': table for key, table in step.tables.items()}
            roles |= {f'margin "{margin.name}"': margin.table for margin in step.margins}
            roles |= {"outside source": step.outside.table} if step.outside else {}
            roles |= {"change": step.change.table} if step.change else {}
            roles |= {"joint errors": step.joint_errors} if step.joint_errors else {}
            roles |= {
                f'joint errors of input "{key}"': given.joint_errors
                for key, given in step.inputs.items()
                if given.joint_errors
            }
            yield from ((table, f'step "{name}", {role}') for role, table in roles.items())
