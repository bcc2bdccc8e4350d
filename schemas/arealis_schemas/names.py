"""Names that become file names, and so must be harmless on every system."""

import re
from typing import Annotated

from pydantic import AfterValidator

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def safe_name(name: str) -> str:
    """Return `name`, or raise ValueError if it could not stand alone in a file's name."""
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise ValueError("a name has 1 to 64 letters, digits, hyphens and underscores, and no hyphen first")
    if _RESERVED_ON_WINDOWS.fullmatch(name):
        raise ValueError("Windows reserves this name for a device, so choose another")
    return name


SafeName = Annotated[str, AfterValidator(safe_name)]
