"""A folder of working files for `arealis init`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Example:
    """A named example. `files` returns file names, such as `round.toml`, with their text or table."""

    name: str
    summary: str
    files: Callable[[np.random.Generator], Mapping[str, str | pd.DataFrame]]
    command: str = "arealis run {folder}/round.toml"
    """What to type next."""
    default: bool = False
    """Whether `arealis init` writes this one when none is named."""
