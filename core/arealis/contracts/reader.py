"""The contract of a file format."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from arealis.contracts.contribution import Contribution
from arealis_schemas.source import Source


@dataclass(frozen=True)
class Reading:
    """A file's table, under the file's own column names and indexed by the rows' numbers in the file."""

    table: pd.DataFrame
    how: Mapping[str, Any] = field(default_factory=dict)
    """What the reader found or chose, as JSON values, for the run record.

    Three keys also guide what follows: `decimal`, the decimal mark if it is certain; `separator`, which hints
    at it; and `other_names`, further names by which a round may call a column (other name → name).
    """
    warnings: tuple[str, ...] = ()


class Reader(Contribution, ABC):
    """Turns a file into a table. Arealis then applies `where`, `columns`, `wide` and `recode`."""

    suffixes: ClassVar[tuple[str, ...]]
    """File endings in lower case, such as `.csv`. The longest that matches wins."""

    @abstractmethod
    def read(self, path: Path, source: Source) -> Reading:
        """Read the file. Leave as text whatever might be a label: `005` must stay `005`.

        Numbers may stay text too, as the file writes them. Raise `InputError` if the file is at fault.
        """
