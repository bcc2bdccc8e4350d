"""A plugin's own command."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """A function in Typer's manner, whose docstring is its help. A name like `runs diff` joins a group.

    Every start of `arealis` loads it, so it should import heavy libraries inside its body.
    """

    name: str
    function: Callable[..., None]
