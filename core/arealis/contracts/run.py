"""A recorded run, with its tables at hand."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from arealis.contracts.estimator import Context
from arealis.contracts.origin import Origin
from arealis.contracts.sign_off import SignOff
from arealis.geography.areas import Geography
from arealis_schemas.errors import InputError
from arealis_schemas.joint_errors import JointErrors
from arealis_schemas.plot import PlotKind
from arealis_schemas.record import RunRecord, StepRecord
from arealis_schemas.result import Margin, Result, notebook
from arealis_schemas.summary import Summary
from arealis_schemas.wording import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """A run's record, and its inputs and results. `run["step"]` is that step's `Result`."""

    def __init__(
        self, record: RunRecord, table: Callable[[str], pd.DataFrame], sign_off: SignOff | None = None
    ) -> None:
        self.record = record
        self.table = table
        """Fetch a table by a hash that the record holds."""
        self.sign_off = sign_off or SignOff()
        """The approvals, waivers and other acts on the run, as they were when it was fetched."""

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
            joint_errors=JointErrors.from_table(self.table(record.joint_errors))
            if record.joint_errors
            else None,
            mse_parts=record.mse_parts,
            origin=Origin(
                record.fitting,
                record.method,
                self.geography,
                self.level,
                lambda: (self.inputs(step), self.context(step)),
            ),
            sums=record.sums,
            plots=tuple(record.plots),
        )

    @property
    def id(self) -> str:
        """The run's identifier."""
        return self.record.id

    @property
    def level(self) -> float:
        """The share of true values that the run's intervals should hold."""
        return float(self.record.settings.get("level", 0.95))

    @property
    def period(self) -> str | None:
        """What the run's figures describe, if its round says."""
        period: str | None = self.record.settings.get("period")
        return period

    def summary(self) -> Summary:
        """Return the run's steps, its checks that did not pass, and its warnings."""
        summary: Summary = notebook("summaries").of_run(self)
        return summary

    def plot(self, kind: PlotKind | None = None, step: str | None = None, **labels: str) -> "Figure":
        """Draw one step, by default the last, as `Result.plot` does."""
        return self[step or next(reversed(self.record.steps), "")].plot(kind, **labels)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def inputs(self, step: str) -> dict[str, pd.DataFrame]:
        """Return a step's inputs as its estimator saw them."""
        return {name: self.table(given.table) for name, given in self._step(step).inputs.items()}

    @cached_property
    def geography(self) -> Geography:
        """The round's names, larger areas and shapes."""
        inputs = self.record.inputs if self.record.kind == "run" else {}
        areas, neighbours, boundaries = (
            self.table(inputs[name].table) if name in inputs else None
            for name in ("areas", "neighbours", "boundaries")
        )
        if boundaries is None:
            return Geography(areas, given_neighbours=neighbours)
        key = self.record.settings["geography"]["boundaries"]["key"]
        return Geography(areas, str(boundaries["text"].iloc[0]), key, neighbours)

    def context(self, step: str) -> Context:
        """Return what a step's estimator knew of the round."""
        record = self._step(step)
        errors = {
            name: JointErrors.from_table(self.table(given.joint_errors))
            for name, given in record.inputs.items()
            if given.joint_errors
        }
        return Context.of(
            self.geography, level=self.level, seed=record.seed, period=self.period, input_errors=errors
        )

    def _step(self, name: str) -> StepRecord:
        if name not in self.record.steps:
            raise InputError(f'Run {self.id} has no step "{name}".', suggestion(name, self.record.steps))
        return self.record.steps[name]
