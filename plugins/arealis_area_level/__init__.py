"""Area-level models, fitted to direct estimates and their variances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Estimator, Generator


@hookimpl
def arealis_estimators() -> list[Estimator[Any]]:
    from arealis_area_level.estimator import FayHerriot

    return [FayHerriot()]


@hookimpl
def arealis_generators() -> list[Generator[Any]]:
    from arealis_area_level.generators import AreaMeans

    return [AreaMeans()]
