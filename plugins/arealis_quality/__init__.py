"""Quality checks and diagnostics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Check


@hookimpl
def arealis_checks() -> list[Check[Any]]:
    """Offer the checks of integrity, inputs and precision, and the diagnostics."""
    from arealis_quality.checks import CHECKS

    return CHECKS
