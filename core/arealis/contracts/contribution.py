"""What all kinds of contribution have in common."""

import inspect
from collections.abc import Mapping
from typing import ClassVar, TypeAlias, TypeVar

import pandas as pd

from arealis_schemas.options import Options

Tables: TypeAlias = Mapping[str, pd.DataFrame]
"""Validated inputs by name, rows in canonical order. An optional input that was not given is absent."""

OptionsT = TypeVar("OptionsT", bound=Options)


class Contribution:
    """Something that users choose by name. The class's docstring describes it to them."""

    name: ClassVar[str]
    options: ClassVar[type[Options]] = Options

    @property
    def description(self) -> str:
        """The whole docstring."""
        return inspect.cleandoc(type(self).__doc__ or self.name)

    @property
    def summary(self) -> str:
        """The docstring's first paragraph."""
        return " ".join(self.description.split("\n\n")[0].split())
