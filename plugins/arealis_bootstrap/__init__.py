"""Bootstrap MSE and simulation studies, on one machine or a cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Command, Example, MseMethod


@hookimpl
def arealis_mse_methods() -> list[MseMethod[Any]]:
    """Offer the bootstrap."""
    from arealis_bootstrap.bootstrap import Bootstrap

    return [Bootstrap()]


@hookimpl
def arealis_commands() -> list[Command]:
    """Offer `arealis evaluate`."""
    from arealis import Command
    from arealis_bootstrap.command import evaluate

    return [Command("evaluate", evaluate)]


@hookimpl
def arealis_examples() -> list[Example]:
    """Offer a study to start from."""
    from arealis_bootstrap.study.example import EXAMPLE

    return [EXAMPLE]
