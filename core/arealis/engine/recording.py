"""Record a run or a study, however it ends."""

import logging
import secrets
from datetime import UTC, datetime
from typing import Literal, Self

import pandas as pd

from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.run import Run
from arealis.inputs.loading import Input
from arealis.store.workspace import Workspace
from arealis_registry.ledger import current_user, readable
from arealis_schemas.errors import ArealisError
from arealis_schemas.record import InputRecord, RunRecord

log = logging.getLogger("arealis")


class Recording:
    """A `with` block whose work goes into the ledger: as `record.status` says, or as failed or interrupted.

    Fill in `record`, and pass tables through `keep`. The workspace is held only as the block ends.
    """

    def __init__(
        self,
        workspace: Workspace,
        name: str,
        *,
        title: str | None = None,
        kind: Literal["run", "study"] = "run",
    ) -> None:
        self._workspace = workspace
        self._tables: dict[str, pd.DataFrame] = {}
        self.record = RunRecord(
            id=secrets.token_hex(6),
            kind=kind,
            name=name,
            title=title,
            status="done",
            user=current_user(),
            started=datetime.now(UTC),
            environment=installed_plugins().environment(),
        )

    def keep(self, table: pd.DataFrame) -> str:
        """Hold a table for the store, and return the hash by which the record names it."""
        digest, self._tables[digest] = Workspace.address(table)
        return digest

    def keep_input(self, given: Input) -> InputRecord:
        """Hold an input for the store, and return its part of the record."""
        return InputRecord(
            origin=given.origin,
            file_hash=given.file_hash,
            table=self.keep(given.table),
            rows=len(given.table),
            reading=dict(given.how),
        )

    def checkpoint(self, kind: str, step: str) -> None:
        """Put one finished step into the ledger now, so that a run that is killed need not fit it again."""
        checks = [check for check in self.record.checks if check.step == step]
        own = {"steps": {step: self.record.steps[step]}, "checks": checks, "status": "interrupted"}
        self._append(kind, self.record.model_copy(update=own | {"settings": {}, "inputs": {}}))

    def finish(self) -> Run:
        """Stamp the end of the work, and return the run as it will be recorded."""
        self.record.finished = self.record.finished or datetime.now(UTC)
        return Run(self.record, lambda digest: self._tables[digest].copy(deep=False))

    def __enter__(self) -> Self:
        self._workspace._database.prepare()  # find out before the work, not after it
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        record = self.record
        if isinstance(error, KeyboardInterrupt):
            record.status, record.error = "interrupted", "Stopped by the user."
        elif error is not None:
            record.status, record.error = (
                "failed",
                readable(str(error) if isinstance(error, ArealisError) else repr(error)),
            )
        run = self.finish()
        try:
            self._append(record.kind, record)
        except ArealisError as unrecorded:
            if error is None:
                raise
            log.warning("The failure could not be recorded. %s", unrecorded)
            return
        installed_plugins().notify("arealis_run_finished", run=run)

    def _append(self, kind: str, record: RunRecord) -> None:
        used = {digest: self._tables[digest] for digest, _ in record.table_uses()}
        self._workspace.append(kind, record.id, record.model_dump(mode="json"), used)
