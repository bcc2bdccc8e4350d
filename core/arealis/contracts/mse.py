"""The contract of a method that replaces an estimator's own errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

from arealis.contracts.contribution import Contribution, OptionsT
from arealis.contracts.estimator import Fit
from arealis_schemas.errors import InputError
from arealis_schemas.options import Options
from arealis_schemas.result import Result


@dataclass(frozen=True)
class Execution:
    """Where long work may run. It must never change a result."""

    workers: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers < 1:
            raise InputError(f"The number of workers cannot be {self.workers}.", "Give 1 or more.")
        if self.workers > 1 and self.scheduler is not None:
            raise InputError(
                "Both workers and a scheduler are given.", "Choose one: a cluster has its own workers."
            )


class MseMethod(Contribution, ABC, Generic[OptionsT]):
    """A way to find errors and intervals for any estimator, chosen with `mse = { method = NAME }`."""

    simulates: ClassVar[bool] = False
    """Whether it needs the estimator's `simulator`, and so also takes its `simulation_options`."""

    @abstractmethod
    def apply(self, fit: Fit[Any], options: OptionsT, simulation: Options, execution: Execution) -> Result:
        """Return the fit's result with new errors and intervals. `simulation` is for the `simulator`."""
