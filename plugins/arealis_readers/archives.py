"""Gzip and zip, unpacked in memory and within the limit."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

from arealis import InputError, Limit, suggestion

GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"

_TABLES = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_CUBES = (".px", ".json", ".jsonstat")
_ABOUT = re.compile(
    r"(?<![a-z])(meta ?data|read ?me|notes?|contents|cover|about|info(rmation)?|summary|structure|flags"
    r"|licen[cs]e|terms|definitions|hinweise|inhalt|impressum)(?![a-z])",
    re.IGNORECASE,
)
_BLOCK = 1 << 22


@contextmanager
def intact() -> Iterator[None]:
    """Report a failure to unpack as damage to the file."""
    try:
        yield
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise InputError(
            f"It cannot be unpacked: {error}.",
            "It may be damaged or have a password. Download or save it again.",
        ) from None


def gunzipped(data: bytes) -> bytes:
    """Unpack gzip. Its header cannot be trusted for the size, so that is measured first."""
    with intact(), gzip.open(io.BytesIO(data)) as file:
        while file.read(_BLOCK):
            Limit.UNPACKED_BYTES.check(file.tell(), "The part of the file read so far")
        file.seek(0)
        return file.read()


def unzipped(data: bytes, wanted: str | None) -> tuple[str, bytes]:
    """Return the name and content of an archive's table."""
    with intact(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if _is_among(name, _TABLES)]
        # Beside a table, a JSON file most likely describes it.
        names += [
            name
            for name in archive.namelist()
            if _is_among(name, _CUBES) and (not names or (wanted and is_named(name, wanted)))
        ]
        if not names:
            raise InputError(
                "The archive holds no text file or workbook.", "Unpack it, and name the table's file."
            )
        if wanted and (named := [name for name in names if is_named(name, wanted)]):
            names, wanted = named, None
        name = choose(names, wanted if len(names) > 1 else None, "files")
        Limit.UNPACKED_BYTES.check(archive.getinfo(name).file_size, name)
        with archive.open(name) as member:
            return name, member.read(archive.getinfo(name).file_size + 1)


def is_named(member: str, name: str) -> bool:
    """Say whether `name` means this member of an archive."""
    return name.casefold() in (member.casefold(), PurePosixPath(member).name.casefold())


def choose(names: Sequence[str], wanted: str | None, parts: str) -> str:
    """Return the sheet or file that is wanted, or else the only one that is not about the others."""
    if wanted is not None:
        alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if wanted in names or len(alike) == 1:
            return wanted if wanted in names else alike[0]
        raise InputError(f'None of its {parts} is named "{wanted}".', suggestion(wanted, names))
    tables = [name for name in names if not _ABOUT.search(name)] or names
    if len(tables) != 1:
        raise InputError(
            f"It has {len(names)} {parts}: {', '.join(names)}.", f'Choose one, as in `sheet = "{tables[0]}"`.'
        )
    return tables[0]


def _is_among(member: str, endings: Sequence[str]) -> bool:
    path = PurePosixPath(member)
    return path.suffix.lower() in endings and not path.name.startswith((".", "~$"))
