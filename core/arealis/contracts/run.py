"""A recorded run, with its tables at hand."""

from collections.abc import Callable
from functools import cached_property

import pandas as pd

from arealis.geography.areas import Geography
from arealis_schemas.errors import InputError
from arealis_schemas.record import RunRecord, StepRecord
from arealis_schemas.result import Margin, Result
from arealis_schemas.wording import suggestion


class Run:
    """A run's record, and its inputs and results. `run["step"]` is that step's `Result`."""

    def __init__(self, record: RunRecord, table: Callable[[str], pd.DataFrame]) -> None:
        self.record = record
        self.table = table
        """Fetch a table by a hash that the record holds."""

    def __repr__(self) -> str:
        steps = ", ".join(self.record.steps)
        return f"<Run {self.id} of {self.record.name}: {self.record.status}; steps {steps}>"

    def __getitem__(self, step: str) -> Result:
        record = self._step(step)
        return Result(
            estimates=self.table(record.estimates),
            keys=record.keys,
            measure=record.measure,
            parameters=self.table(record.parameters),
            tables={name: self.table(table) for name, table in record.tables.items()},
            margins=tuple(Margin(m.name, self.table(m.table), m.weight) for m in record.margins),
            warnings=tuple(record.warnings),
            converged=record.converged,
            no_mse_reason=record.no_mse_reason,
            no_estimate_reason=record.no_estimate_reason,
        )

    @property
    def id(self) -> str:
        """The run's identifier."""
        return self.record.id

    @property
    def level(self) -> float:
        """The share of true values that the run's intervals should hold."""
        return float(self.record.settings.get("level", 0.95))

    def inputs(self, step: str) -> dict[str, pd.DataFrame]:
        """Return a step's inputs as its estimator saw them."""
        return {name: self.table(given.table) for name, given in self._step(step).inputs.items()}

    @cached_property
    def geography(self) -> Geography:
        """The round's names, larger areas and shapes."""
        inputs = self.record.inputs if self.record.kind == "run" else {}
        areas = self.table(inputs["areas"].table) if "areas" in inputs else None
        if "boundaries" not in inputs:
            return Geography(areas)
        text = str(self.table(inputs["boundaries"].table)["text"].iloc[0])
        return Geography(areas, text, self.record.settings["geography"]["boundaries"]["key"])

    def _step(self, name: str) -> StepRecord:
        if name not in self.record.steps:
            raise InputError(f'Run {self.id} has no step "{name}".', suggestion(name, self.record.steps))
        return self.record.steps[name]
