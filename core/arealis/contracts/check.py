"""The contract of a quality check."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

import pandas as pd

from arealis.contracts.contribution import Contribution, OptionsT
from arealis.contracts.estimator import Fit
from arealis.contracts.mse import Execution
from arealis.geography.areas import Geography
from arealis_schemas.record import CheckStatus
from arealis_schemas.result import Result


@dataclass(frozen=True)
class Evidence:
    """All that a check may look at, for one step."""

    step: str
    fit: Fit[Any]
    """The step's inputs, options and result. Its `state` and joint errors are kept only if `Check.refits`."""
    geography: Geography
    earlier: Result | None = None
    """The same step's result in the run that this one is compared with."""
    outside: pd.DataFrame | None = None
    """The step's `outside` table: `area`, other keys, `estimate`, and perhaps `variance`."""
    outside_tolerance: float = 0.0
    execution: Execution = field(default_factory=Execution)
    """Where refits may run."""
    round_seed: int = 0
    """The same for all steps of a round, so that they can be judged on the same folds."""


@dataclass(frozen=True)
class Finding:
    """A check's verdict on one step."""

    status: CheckStatus
    message: str
    """What was found and, unless it passed, what to look at."""
    figure: float | None = None
    threshold: float | None = None
    cells: pd.DataFrame | None = None
    """The cells at fault, worst first: their keys, and the values that show the fault."""
    details: pd.DataFrame | None = None
    """Any further figures behind the finding, to be kept with the run."""


class Check(Contribution, ABC, Generic[OptionsT]):
    """A quality check. Its `options` are its thresholds, which `[quality.NAME]` sets."""

    blocking: ClassVar[bool] = False
    """Whether a failure stops a release, unless the round says otherwise."""
    refits: ClassVar[bool] = False
    """Whether it fits the model again. It then sees the fitted model, but no earlier run or outside table.

    Its finding is taken from the store whenever the step is.
    """

    @abstractmethod
    def assess(self, evidence: Evidence, options: OptionsT) -> Finding | None:
        """Judge one step, or return None if the check does not apply to it."""
