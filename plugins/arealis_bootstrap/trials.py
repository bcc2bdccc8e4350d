"""What a bootstrap replicate and a study's repetition share: a population, a sample, and what went wrong."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from arealis import ArealisError, Context, Simulator, Tables, blamed_on

Population = Literal["redrawn", "fixed"]

# Far from the small numbers that an estimator would give its own streams.
_SHARED, _FIXED_POPULATION, _DRAWS, _SEED = range(2**31, 2**31 + 4)
_DISTINCT_MESSAGES = 20  # keeps memory from growing with the number of trials


def shared_rng(context: Context) -> np.random.Generator:
    """Return the stream for what all of a study's repetitions share."""
    return context.rng(_SHARED)


@dataclass(frozen=True)
class Trials:
    """Numbered draws from a simulator. Each depends on the context's seed and its own number alone."""

    simulator: Simulator[Any]
    plugin: str
    context: Context
    fixed: tuple[Any] | None = None

    @classmethod
    def of(cls, simulator: Simulator[Any], plugin: str, context: Context, population: Population) -> Self:
        """Draw the one population, if it is to be fixed."""
        trials = cls(simulator, plugin, context)
        if population == "redrawn":
            return trials
        with trials.blame():
            return replace(trials, fixed=(simulator.population(context.rng(_FIXED_POPULATION)),))

    def blame(self) -> AbstractContextManager[None]:
        """Name the simulator's plugin in any error of the block."""
        return blamed_on(self.plugin, "its simulator")

    def start(self, number: int) -> tuple[Any, np.random.Generator]:
        """Return a trial's population, and the stream from which to sample it."""
        rng = self.context.rng(_DRAWS, number)
        return self.fixed[0] if self.fixed else self.simulator.population(rng), rng

    def draw(self, number: int) -> tuple[pd.DataFrame, Tables]:
        """Return a trial's truth and inputs."""
        with self.blame():
            population, rng = self.start(number)
            return self.simulator.truth(population), self.simulator.sample(population, rng)

    def context_of(self, number: int) -> Context:
        """Return the context in which to estimate a trial, with a seed of its own."""
        return replace(self.context, seed=int(self.context.rng(_SEED, number).integers(2**48)))


def reason(error: ArealisError) -> str:
    """Return the cause of a trial's failure, on one line."""
    problem = error.problems[0]
    place = f'Input "{problem.input}": ' if problem.input else ""
    return " ".join(f"{place}{problem.cause}".split())


@dataclass
class Messages:
    """Counts of messages, taking those that begin alike apart from their numbers as one."""

    _kinds: dict[str, tuple[str, int, int]] = field(default_factory=dict)

    def add(self, message: str, number: int) -> None:
        """Count a message from trial `number`."""
        kind = re.sub(r"\d[\d.,]*", "", message)[:80]
        if kind not in self._kinds and len(self._kinds) >= _DISTINCT_MESSAGES:
            kind, message = "", "Other messages."
        first_message, count, first = self._kinds.get(kind, (message, 0, number + 1))
        self._kinds[kind] = first_message, count + 1, first

    def __len__(self) -> int:
        return sum(count for _, count, _ in self)

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        """Yield each kind's first message, its count and its first trial (from 1), commonest first."""
        return iter(sorted(self._kinds.values(), key=lambda kind: -kind[1]))
