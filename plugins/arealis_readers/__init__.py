"""Files as offices publish them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Command, Reader


@hookimpl
def arealis_readers() -> list[Reader]:
    """Offer a reader for each format."""
    from arealis_readers.readers import (
        CubeReader,
        ParquetReader,
        StatisticalReader,
        TextReader,
        WorkbookReader,
    )

    return [TextReader(), WorkbookReader(), CubeReader(), ParquetReader(), StatisticalReader()]


@hookimpl
def arealis_commands() -> list[Command]:
    """Offer `arealis inspect`."""
    from arealis import Command
    from arealis_readers.command import inspect

    return [Command("inspect", inspect)]
