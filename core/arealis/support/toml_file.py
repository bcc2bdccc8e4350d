"""Round and study files, as editors save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from arealis.support.limits import Limit
from arealis_schemas.errors import InputError


def read_text(path: Path) -> str:
    """Read a UTF-8 or UTF-16 file, with or without a byte-order mark."""
    try:
        Limit.FILE_BYTES.check(path.stat().st_size, f"The file {path.name}")
        data = path.read_bytes()
        return data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.", "Check the path.", file=str(path)) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not UTF-8 text.", "Save the file as UTF-8.", file=str(path)
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, or raise an `InputError` that names the line at fault."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "In a path, use / or put it in 'single quotes'." if "\\" in text else "Correct that line."
        raise InputError(f"It is not valid TOML: {error}.", hint, file=str(path)) from None
