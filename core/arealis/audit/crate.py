"""One run as an RO-Crate: its record, report and sign-off, and every table that it names, as Parquet."""

import hashlib
import io
import json
import mimetypes
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from arealis.audit.report import write_report
from arealis.contracts.run import Run
from arealis.engine.outputs import RECORD_FILE, new_folder
from arealis.store.content import relation
from arealis.store.workspace import Workspace
from arealis.support.limits import Limit
from arealis_schemas.errors import InputError, VerificationError, located
from arealis_schemas.record import RunRecord

METADATA_FILE = "ro-crate-metadata.json"
SIGN_OFF_FILE = "sign-off.json"
_SPECIFICATION = "https://w3id.org/ro/crate/1.1"
_HASH_TERM = "https://w3id.org/ro/terms/workflow-run#sha256"
_PARQUET = "application/vnd.apache.parquet"


def export_run(run: Run, out: Path) -> None:
    """Write the crate into a new folder."""
    roles: dict[str, list[str]] = {}
    for digest, role in run.record.table_uses():
        roles.setdefault(digest, []).append(role)
    with new_folder(out) as draft:
        files = [
            _file(draft, file.as_posix(), "The quality report", mimetypes.guess_type(file)[0] or "text/plain")
            for file in write_report(run, draft)
        ]
        acts = [asdict(act) for act in run.sign_off.acts]
        (draft / SIGN_OFF_FILE).write_bytes(json.dumps(acts, indent=2).encode())
        files.append(_file(draft, SIGN_OFF_FILE, "The sign-off", "application/json"))
        (draft / "tables").mkdir(exist_ok=True)
        (draft / RECORD_FILE).write_bytes(run.record.model_dump_json(indent=2).encode())
        files.append(_file(draft, RECORD_FILE, "The run record", "application/json"))
        for digest, uses in roles.items():
            with (draft / _table_file(digest)).open("wb") as file:
                pq.write_table(pa.Table.from_pandas(run.table(digest), preserve_index=False), file)
            files.append(_file(draft, _table_file(digest), "; ".join(uses), _PARQUET))
        (draft / METADATA_FILE).write_bytes(json.dumps(_metadata(run.record, files), indent=2).encode())


def import_run(crate: Path, workspace: Workspace) -> tuple[RunRecord, bool]:
    """Check a crate, a folder or a zip of one, and add its run. Say whether the run is new here."""
    with located(file=str(crate)), _opened(crate) as read:
        try:
            hashes = {
                entity["@id"]: entity.get("sha256") for entity in json.loads(read(METADATA_FILE))["@graph"]
            }
            text = read(RECORD_FILE)
            if hashlib.sha256(text).hexdigest() != hashes[RECORD_FILE]:
                raise VerificationError(f"{RECORD_FILE} has been changed since the export.")
            record = RunRecord.model_validate_json(text)
            tables = {digest: _table(digest, read) for digest in dict(record.table_uses())}
        except (OSError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile) as error:
            cause = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise InputError(
                f"It is not a whole crate: {cause}", "Make it with `arealis runs export`."
            ) from None
    with workspace.exclusive():
        if known := [other for other in workspace.runs() if other.id == record.id]:
            if known[0] != record:
                raise InputError(
                    f"The workspace has another run with the id {record.id}.", "Use a new workspace."
                )
            return record, False
        workspace.append("import", record.id, record.model_dump(mode="json"), tables)
    return record, True


def _table_file(digest: str) -> str:
    relation(digest)  # only a hash becomes a path
    return f"tables/{digest}.parquet"


@contextmanager
def _opened(crate: Path) -> Iterator[Callable[[str], bytes]]:
    """Read members by our own names. Nothing is unpacked, so no name in a crate is ever a path."""
    if crate.is_dir():

        def read_file(name: str) -> bytes:
            Limit.FILE_BYTES.check((crate / name).stat().st_size, f"The file {name}")
            return (crate / name).read_bytes()

        yield read_file
    elif zipfile.is_zipfile(crate):
        with zipfile.ZipFile(crate) as archive:
            Limit.UNPACKED_BYTES.check(sum(member.file_size for member in archive.infolist()), "The crate")
            roots = [
                name.removesuffix(METADATA_FILE)
                for name in archive.namelist()
                if name.endswith(METADATA_FILE)
            ]
            yield lambda name: archive.read(min(roots, key=len, default="") + name)
    else:
        raise InputError("It is neither a folder nor a zip file.", "Name what `arealis runs export` wrote.")


def _table(digest: str, read: Callable[[str], bytes]) -> pd.DataFrame:
    file = pq.ParquetFile(io.BytesIO(read(_table_file(digest))))
    Limit.CELLS.check(file.metadata.num_rows * file.metadata.num_columns, _table_file(digest))
    found, table = Workspace.address(file.read().to_pandas(ignore_metadata=True))
    if found != digest:
        raise VerificationError(f"{_table_file(digest)} has been changed since the export.")
    return table


def _file(folder: Path, name: str, description: str, media_type: str) -> dict[str, Any]:
    data = (folder / name).read_bytes()
    return {
        "@id": name,
        "@type": "File",
        "name": description,
        "encodingFormat": media_type,
        "contentSize": str(len(data)),
        "sha256": hashlib.sha256(data).hexdigest(),
    }


def _metadata(record: RunRecord, files: list[dict[str, Any]]) -> dict[str, Any]:
    given = (
        *record.inputs.values(),
        *(one for step in record.steps.values() for one in step.inputs.values()),
    )
    inputs = {_table_file(one.table) for one in given}
    finished = record.status in ("done", "checks-failed")
    graph = [
        {
            "@id": METADATA_FILE,
            "@type": "CreativeWork",
            "conformsTo": {"@id": _SPECIFICATION},
            "about": {"@id": "./"},
        },
        {
            "@id": "./",
            "@type": "Dataset",
            "name": record.title or record.name,
            "description": f"Run {record.id} of Arealis, with all its inputs and unsuppressed outputs.",
            "datePublished": datetime.now(UTC).isoformat(timespec="seconds"),
            "license": "Confidential: the terms of the input data apply.",
            "hasPart": [{"@id": file["@id"]} for file in files],
            "mentions": {"@id": "#run"},
        },
        {
            "@id": "#run",
            "@type": "CreateAction",
            "name": f"Run {record.id}",
            "actionStatus": {"@id": f"http://schema.org/{'Completed' if finished else 'Failed'}ActionStatus"},
            "startTime": record.started.isoformat(),
            "endTime": (record.finished or record.started).isoformat(),
            "agent": {"@id": "#user"},
            "instrument": {"@id": "#arealis"},
            "object": [{"@id": file["@id"]} for file in files if file["@id"] in inputs],
            "result": [{"@id": file["@id"]} for file in files if file["@id"] not in inputs],
        },
        {"@id": "#user", "@type": "Person", "name": record.user},
        {
            "@id": "#arealis",
            "@type": "SoftwareApplication",
            "name": "Arealis",
            "version": record.environment.arealis,
        },
    ]
    return {"@context": [f"{_SPECIFICATION}/context", {"sha256": _HASH_TERM}], "@graph": [*graph, *files]}
