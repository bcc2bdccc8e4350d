"""The `arealis evaluate` command."""

from pathlib import Path
from typing import Annotated

import typer

from arealis import SchedulerOption, WorkersOption, WorkspaceOption


def evaluate(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: output/NAME, by the study's name."),
    ] = None,
    workers: WorkersOption = 1,
    scheduler: SchedulerOption = None,
    pictures: Annotated[bool, typer.Option(help="Draw the pictures.")] = True,
    workspace: WorkspaceOption = None,
) -> None:
    """Judge estimators against known truth by repeated sampling, and record the study."""
    from arealis import Execution, Workspace
    from arealis_bootstrap.study.running import print_study, run_study
    from arealis_bootstrap.study.settings import read_study

    study = read_study(study_file)
    out = out or Path("output", study.name)
    run = run_study(
        study, study_file, Workspace(workspace), out, Execution(workers, scheduler), pictures=pictures
    )
    print_study(run, out)
