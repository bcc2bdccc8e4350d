"""Populations with known truth, and inputs drawn from them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from arealis.contracts.contribution import Contribution, OptionsT, Tables
from arealis.numerics import FloatArray
from arealis_schemas.tables import TableSchema

PopulationT = TypeVar("PopulationT")


class Simulator(ABC, Generic[PopulationT]):
    """Draws populations, and inputs from a population. It must be picklable, to reach other processes."""

    @abstractmethod
    def population(self, rng: np.random.Generator) -> PopulationT:
        """Draw a population, in any form that the other methods understand. A real one never varies."""

    @abstractmethod
    def truth(self, population: PopulationT) -> pd.DataFrame:
        """Return the result's keys and the true value, as `estimate`. Cells are matched by label."""

    @abstractmethod
    def sample(self, population: PopulationT, rng: np.random.Generator) -> Tables:
        """Draw all of an estimator's inputs, those that never vary included, valid by their schemas."""

    def refit(
        self, populations: Sequence[PopulationT], rngs: Sequence[np.random.Generator]
    ) -> tuple[FloatArray, FloatArray] | None:
        """Optional fast path for the bootstrap: sample and estimate many replicates at once, on arrays.

        Return estimates and true values, each (replicates, cells), with cells in the order of the fit's
        `result.estimates` (sorted by its keys), and a row of NaN for a replicate that failed. Replicate i
        uses `populations[i]` and `rngs[i]` alone. Return None to have each replicate estimated from `sample`.
        """
        return None


class Generator(Contribution, ABC, Generic[OptionsT]):
    """A population and a sampling design that a study can name.

    Each of the study's estimators receives those of the sampled tables that it declares as inputs.
    """

    inputs: ClassVar[Mapping[str, TableSchema]] = {}
    """Tables that the study gives, such as a real population."""

    @abstractmethod
    def simulator(self, tables: Tables, options: OptionsT, rng: np.random.Generator) -> Simulator[Any]:
        """Return the simulator. `rng` is for what all repetitions share, such as the areas' sizes."""
