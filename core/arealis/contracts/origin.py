"""All that went into a result, for the methods that look back from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from arealis.contracts.contribution import Tables
from arealis.contracts.estimator import Context
from arealis.geography.areas import Geography
from arealis_schemas.round import Fitting


@dataclass(frozen=True)
class Origin:
    """A fit's settings, geography and inputs. The inputs are fetched only when they are asked for."""

    settings: Fitting
    method: str
    """The estimator's own account of its method."""
    geography: Geography
    level: float
    inputs: Callable[[], tuple[Tables, Context]]

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled result must not carry the confidential inputs, nor a workspace.
        return type(None), ()
