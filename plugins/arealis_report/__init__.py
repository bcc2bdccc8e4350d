"""The quality report: one page that needs nothing but itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

from arealis import hookimpl

if TYPE_CHECKING:
    from pathlib import Path

    from arealis import Estimator as Estimator
    from arealis import Example as Example
    from arealis import Generator as Generator
    from arealis import Run


@hookimpl
def arealis_write_report(run: Run, folder: Path) -> None:
    """Write the quality report."""
    from arealis_report.page import write_report

    write_report(run, folder)
