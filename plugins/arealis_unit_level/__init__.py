"""Unit-level models, fitted to the survey's records."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Estimator
    from arealis import Example as Example
    from arealis import Generator as Generator
    from arealis import Run as Run


@hookimpl
def arealis_estimators() -> list[Estimator[Any]]:
    from arealis_unit_level.nested_error import NestedError

    return [NestedError()]
