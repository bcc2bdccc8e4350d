"""Direct estimates, microsimulation, their composite, and the nested-error and Fay–Herriot predictors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from arealis import hookimpl

if TYPE_CHECKING:
    from arealis import Estimator, Example, Generator


@hookimpl
def arealis_estimators() -> list[Estimator[Any]]:
    from arealis_composite.composite import Composite
    from arealis_composite.direct import Direct
    from arealis_composite.fay_herriot import FayHerriot
    from arealis_composite.microsimulation import Microsimulation
    from arealis_composite.nested_error import NestedError

    return [Direct(), Microsimulation(), Composite(), NestedError(), FayHerriot()]


@hookimpl
def arealis_generators() -> list[Generator[Any]]:
    from arealis_composite.area_generator import AreaMeans
    from arealis_composite.unit_generators import SyntheticUnits, UnitRecords

    return [SyntheticUnits(), UnitRecords(), AreaMeans()]


@hookimpl
def arealis_examples() -> list[Example]:
    from arealis_composite.examples import EXAMPLE

    return [EXAMPLE]
