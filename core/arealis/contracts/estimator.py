"""The estimator contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

import numpy as np
import pandas as pd

from arealis.contracts.contribution import Contribution, OptionsT, Tables
from arealis.contracts.simulation import Simulator
from arealis_schemas.options import Options
from arealis_schemas.result import Result
from arealis_schemas.tables import TableSchema


@dataclass(frozen=True)
class Context:
    """What an estimator may know of the round around it."""

    level: float = 0.95
    """The share of true values that intervals should hold."""
    seed: int = 0
    areas: pd.DataFrame | None = None
    """The geography, as text: `area`, perhaps `name`, and a column for each kind of larger area."""
    want_mse: bool = True
    """False where only `estimate` will be used, as in a bootstrap replicate: costly errors can be skipped."""

    def larger_areas(self, areas: pd.Index | pd.Series) -> pd.DataFrame:
        """Return a row for each of `areas` and a column for each kind of larger area; NaN where unknown."""
        if self.areas is None:
            return pd.DataFrame(index=areas)
        return self.areas.set_index("area").drop(columns="name", errors="ignore").reindex(areas)

    def rng(self, *stream: int) -> np.random.Generator:
        """Return a random stream that depends on the seed and on `stream` alone."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))


@dataclass(frozen=True)
class Fit(Generic[OptionsT]):
    """An estimator's result with all that went into it."""

    estimator: Estimator[OptionsT]
    tables: Tables
    options: OptionsT
    context: Context
    result: Result


class Estimator(Contribution, ABC, Generic[OptionsT]):
    """A small area estimator: tables and options in, a `Result` out.

    Set `name`, `options` and `inputs`. The docstring is shown to producers, in the report too: a line
    that says what the method does, then its assumptions in plain words. An estimator touches no file,
    clock or global random state, and leaves its inputs unchanged.
    """

    inputs: ClassVar[Mapping[str, TableSchema]]
    simulation_options: ClassVar[type[Options]] = Options
    """The further keys that `mse = { ... }` may hold for `simulator`."""

    def validate(self, tables: Tables, options: OptionsT, context: Context) -> None:
        """Raise `InputError` with every problem between the tables, without fitting anything.

        Each table has met its schema already. This comes before `estimate`, except on simulated inputs.
        """

    @abstractmethod
    def estimate(self, tables: Tables, options: OptionsT, context: Context) -> Result:
        """Fit the model and return its estimates."""

    def simulator(self, fit: Fit[OptionsT], options: Any) -> Simulator[Any]:
        """Optional: return a source of populations and inputs like the fitted ones, for the bootstrap.

        `options` is an instance of `simulation_options`.
        """
        raise NotImplementedError

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        """Optional: return small synthetic inputs, with an unsampled area if possible, and options."""
        raise NotImplementedError

    @property
    def simulates(self) -> bool:
        """Whether `simulator` is implemented."""
        return type(self).simulator is not Estimator.simulator

    @property
    def has_example(self) -> bool:
        """Whether `example` is implemented."""
        return type(self).example is not Estimator.example
