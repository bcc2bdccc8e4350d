"""What is published, and the contract of a format to publish it in."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from arealis.contracts.contribution import Contribution
from arealis_schemas.measure import MeasureWord
from arealis_schemas.record import CheckStatus


@dataclass(frozen=True)
class ReleasedTable:
    """One step's figures, already rounded and suppressed.

    `cells` has `level` (`area`, a kind of larger area, or `all`), the `keys`, `name` if the geography has
    names, then `estimate`, `lower`, `upper`, `cv`, for a composition `share`, `share_lower`, `share_upper`,
    and last `reliability` and `mark`. A key reads `Total` where it has been summed over.
    """

    step: str
    title: str
    keys: tuple[str, ...]
    measure: MeasureWord
    estimator: str
    method: str
    """The method, in words for the public."""
    notes: tuple[str, ...]
    """How the figures were rounded and suppressed, and what their intervals mean."""
    checks: Mapping[str, CheckStatus]
    """The step's checks, and those that failed or warned in the steps that it rests on."""
    waived: tuple[str, ...]
    cells: pd.DataFrame
    revisions: pd.DataFrame | None = None
    """In a correction: `level`, the keys, `previous`, `revised`, `change`, `previous_mark`, `mark`,
    and `name` if `cells` has it."""
    check_summaries: Mapping[str, str] = field(default_factory=dict)
    """What each check looks for. Its finding is not here, since that may quote a withheld figure."""
    explanations: Mapping[str, str] = field(default_factory=dict)
    """The office's public wording on a check."""
    measures: Mapping[str, str] = field(default_factory=dict)
    """The `Measure` of each indicator. A table without indicators has one, under the empty name."""
    sources: tuple[str, ...] = ()
    """The data that the figures rest on, those of earlier steps included."""


@dataclass(frozen=True)
class Release:
    """All that a writer may know: no input, and no figure that is not published."""

    number: int
    name: str
    title: str
    run: str
    time: datetime
    level: float
    """The share of true values that the intervals should hold."""
    settings: Mapping[str, Any]
    """The round's `[release]` section, with its defaults filled in."""
    tables: tuple[ReleasedTable, ...]
    supersedes: int | None = None
    reason: str | None = None
    """Why the superseded release was corrected."""
    period: str | None = None
    """What the figures describe, if the round says."""


class Writer(Contribution, ABC):
    """A format, which `[release] formats` names."""

    @abstractmethod
    def write(self, release: Release, folder: Path) -> None:
        """Write files into `folder`. The workspace keeps their bytes, to restore a lost release."""
