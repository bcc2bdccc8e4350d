"""Limits well above real use, so that a wrong file or setting is refused before memory is spent."""

import os
from enum import Enum

from arealis_schemas.errors import InputError


class Limit(Enum):
    """Each is raised by its environment variable, such as `AREALIS_MAX_CELLS`.

    Limit.REPLICATES.check(options.replicates, "The bootstrap")
    """

    FILE_BYTES = (6_000_000_000, "bytes")
    UNPACKED_BYTES = (6_000_000_000, "bytes when unpacked")
    CELLS = (400_000_000, "cells")
    FILLED_CELLS = (100_000_000, "cells when filled out")
    CATEGORIES = (5_000, "categories")
    REPLICATES = (100_000, "replicates")
    REPETITIONS = (100_000, "repetitions")

    @property
    def setting(self) -> str:
        """The name of the environment variable."""
        return f"AREALIS_MAX_{self.name}"

    @property
    def most(self) -> int:
        """The largest amount allowed now."""
        given = os.environ.get(self.setting, "").strip()
        if not given:
            return self.value[0]
        try:
            most = int(float(given))
        except (ValueError, OverflowError):
            most = 0
        if most < 1:
            raise InputError(
                f'{self.setting} cannot be "{given}".', "Set it to a number above 0, or unset it."
            )
        return most

    def check(self, amount: int, subject: str) -> None:
        """Raise an `InputError` if `amount` is past the limit. `subject` opens the message: "The file"."""
        if amount > self.most:
            raise InputError(
                f"{subject} has {amount:,} {self.value[1]}, and the limit is {self.most:,}.",
                f"If that is as it should be, raise the limit with the environment variable {self.setting}.",
            )
