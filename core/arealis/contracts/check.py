"""The contract of a quality check."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

import pandas as pd

from arealis.contracts.contribution import Contribution, OptionsT
from arealis.contracts.estimator import Fit
from arealis.geography.areas import Geography
from arealis_schemas.record import CheckStatus
from arealis_schemas.result import Result


@dataclass(frozen=True)
class Evidence:
    """All that a check may look at, for one step."""

    step: str
    fit: Fit[Any]
    """The step's inputs, options and result."""
    geography: Geography
    earlier: Result | None = None
    """The same step's result in the run that this one is compared with."""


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


class Check(Contribution, ABC, Generic[OptionsT]):
    """A quality check. Its `options` are its thresholds, which `[quality.NAME]` sets."""

    blocking: ClassVar[bool] = False
    """Whether a failure stops a release, unless the round says otherwise."""

    @abstractmethod
    def assess(self, evidence: Evidence, options: OptionsT) -> Finding | None:
        """Judge one step, or return None if the check does not apply to it."""
