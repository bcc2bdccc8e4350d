"""Files as offices publish them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Reader


@hookimpl
def arealis_readers() -> list[Reader]:
    """Offer a reader for each format."""
    from arealis_readers.delimited import DelimitedReader

    return [DelimitedReader()]
