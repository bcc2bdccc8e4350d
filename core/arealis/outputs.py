"""Output files, which appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from arealis.history import Run
from arealis.store.hashing import storable
from arealis_schemas.errors import InputError, WorkspaceError
from arealis_schemas.record import RunRecord

RECORD_FILE = "run.json"
_LISTING = ".arealis-files"
_DRAFT_PREFIX = ".unfinished-"
# What a spreadsheet would run. "-15" and "+65" are ordinary labels, so a sign alone is not enough.
_FORMULA = r"^(?:[=@]|[+-].*[(|!])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV at full precision. Text that a spreadsheet would run gets an apostrophe before it."""
    table = storable(table)
    columns = [pa.array(_defused(values) if values.dtype == "str" else values) for _, values in table.items()]
    names = list(_defused(pd.Series(table.columns, dtype="str")))
    with path.open("wb") as file:
        file.write(pd.DataFrame(columns=names).to_csv(index=False, lineterminator="\n").encode())
        pyarrow.csv.write_csv(pa.table(columns, names), file, pyarrow.csv.WriteOptions(include_header=False))


def _defused(texts: pd.Series) -> pd.Series:
    distinct = texts.drop_duplicates()
    risky = distinct[distinct.str.contains(_FORMULA)]
    return texts.mask(texts.isin(risky), "'" + texts) if len(risky) else texts


def write_results(run: Run, folder: Path) -> None:
    """Write each step's tables."""
    for step, record in run.record.steps.items():
        write_csv(run.table(record.estimates), folder / f"{step}.csv")
        for name, table in {"parameters": record.parameters, **record.tables}.items():
            write_csv(run.table(table), folder / f"{step}.{name}.csv")


class OutputFolder:
    """A `with` block that makes a draft folder inside `path`, for `publish` to move into place.

    `run.json` is removed first and written last, so a folder that has it holds all of that run and no other.
    Files that an earlier run wrote are replaced; the user's own are left alone.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def __enter__(self) -> Self:
        with self.writing():
            self.path.mkdir(parents=True, exist_ok=True)
            self._draft = Path(tempfile.mkdtemp(prefix=_DRAFT_PREFIX, dir=self.path))
        return self

    def __exit__(self, *error: object) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)

    @property
    def draft(self) -> Path:
        """Where to write."""
        return self._draft

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Report a full disk or a forbidden folder in the user's terms, wherever it shows itself."""
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            if not isinstance(cause, OSError):
                raise
            raise WorkspaceError(
                f"The output folder {self.path} cannot be written: {cause.strerror or cause}.",
                "Free some space, close any of its files that are open, or choose another with --out.",
            ) from cause

    def spare(self, inputs: Iterable[Path]) -> None:
        """Raise an error if publishing the draft would replace or remove one of these files."""
        doomed = {(self.path / name).resolve() for name in (*self._drafted(), *self._earlier())}
        for file in inputs:
            if file.resolve() in doomed:
                raise InputError(
                    f"The outputs would replace the input {file}.", "Choose another folder with --out."
                )

    def publish(self, record: RunRecord) -> None:
        """Move the draft into place, and mark it whole with the run's record."""
        with self.writing():
            names = self._drafted()
            (self._draft / RECORD_FILE).write_text(record.model_dump_json(indent=2), encoding="utf-8")
            (self._draft / _LISTING).write_text("\n".join(names), encoding="utf-8")
            for name in (*names, RECORD_FILE):
                _flush(self._draft / name)
            for name in (RECORD_FILE, *self._earlier()):
                (self.path / name).unlink(missing_ok=True)
            for name in (_LISTING, *names, RECORD_FILE):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (self._draft / name).replace(self.path / name)

    def _drafted(self) -> list[str]:
        return sorted(
            file.relative_to(self._draft).as_posix() for file in self._draft.rglob("*") if file.is_file()
        )

    def _earlier(self) -> list[str]:
        listing = self.path / _LISTING
        names = listing.read_text(encoding="utf-8", errors="replace").splitlines() if listing.exists() else []
        return [name for name in names if self.path.resolve() in (self.path / name).resolve().parents]


def _flush(file: Path) -> None:
    with file.open("rb+") as opened:
        os.fsync(opened.fileno())
