"""The report of a stored run, with its sign-off."""

from pathlib import Path

from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.run import Run
from arealis.engine.outputs import new_folder
from arealis_schemas.errors import InputError


def write_report(run: Run, folder: Path) -> list[Path]:
    """Have the plugins write a run's report into an empty folder, and return its files' relative paths."""
    if run.record.kind == "run":
        installed_plugins().call("arealis_write_report", run=run, folder=folder)
    return sorted(file.relative_to(folder) for file in folder.rglob("*") if file.is_file())


def export_report(run: Run, out: Path) -> list[Path]:
    """Write the report into a new folder, and return its files."""
    if run.record.kind != "run":
        raise InputError(
            f"{run.id} is a study, and only a run has a quality report.", "Name a run by its id."
        )
    with new_folder(out) as draft:
        if not (files := write_report(run, draft)):
            raise InputError("No installed plugin writes a report.", "See `arealis plugins list`.")
    return [out / file for file in files]
