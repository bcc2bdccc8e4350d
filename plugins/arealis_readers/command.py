"""The command `arealis inspect`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from arealis import (
    DecimalOption,
    EncodingOption,
    HeaderOption,
    JsonOption,
    LastRowOption,
    SeparatorOption,
    SheetOption,
)

log = logging.getLogger("arealis")


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table's file.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the whole table as it is read.")] = False,
    as_json: JsonOption = False,
    sheet: SheetOption = None,
    encoding: EncodingOption = None,
    separator: SeparatorOption = None,
    header: HeaderOption = None,
    last_row: LastRowOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Show how a file is read, and suggest the round file's lines for it."""
    from arealis import Source, print_json, read_as_text
    from arealis_readers.description import described, print_description

    source = Source.from_flags(
        file,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        header=header,
        last_row=last_row,
        decimal=decimal,
    )
    given = read_as_text(source)
    for warning in given.warnings:
        log.warning("%s: %s", file, warning)
    if as_csv:
        given.table.to_csv(sys.stdout, index=False, lineterminator="\n")
    elif as_json:
        print_json(described(given, source))
    else:
        print_description(described(given, source))
