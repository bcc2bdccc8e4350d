"""Flags that many commands share."""

from pathlib import Path
from typing import Annotated

import typer

WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        "--workspace", metavar="DIR", help="The workspace. Default: AREALIS_WORKSPACE, else .arealis."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's id, a unique prefix of it, or latest.")
]
WorkersOption = Annotated[
    int,
    typer.Option("--workers", min=1, metavar="N", help="Processes to use for replicates and repetitions."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use instead of --workers."),
]

SheetOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet of a workbook, or the file in a zip archive.")
]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="A text file's encoding, such as windows-1250.")
]
SeparatorOption = Annotated[
    str | None, typer.Option(metavar="CHARACTER", help="What stands between a text file's columns, or tab.")
]
HeaderOption = Annotated[
    list[int] | None,
    typer.Option(metavar="ROW", help="The row with the column names, or 0 for none. Repeat it for several."),
]
LastRowOption = Annotated[int | None, typer.Option(metavar="ROW", help="The table's last row.")]
DecimalOption = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")]
