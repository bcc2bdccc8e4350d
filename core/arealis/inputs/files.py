"""A file's table as it stands, from the reader that claims its ending."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis.catalogue.plugins import blamed_on, installed_plugins
from arealis.contracts.reader import Reader
from arealis.inputs.account import Account
from arealis.inputs.numbers import FLAGS_IGNORED, NumberReader
from arealis.support.hashing import file_hash
from arealis.support.limits import Limit
from arealis_schemas.cells import as_labels, text_columns
from arealis_schemas.errors import InputError, located
from arealis_schemas.source import Source
from arealis_schemas.wording import counted, listing, suggestion


@dataclass(frozen=True)
class Input:
    """A table, with where it came from and how it was read."""

    table: pd.DataFrame
    origin: str
    file_hash: str | None = None
    how: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    """Every file that was read for it."""


def read_file(path: Path, source: Source) -> Input:
    """Read a file into columns of text or numbers, which the store would give back unchanged."""
    digest = checked_hash(path)
    reader = _reader_for(path)
    with blamed_on(installed_plugins().readers.owners[reader.name], f'reader "{reader.name}"'):
        reading = reader.read(path, source)
        table = reading.table.rename(columns=lambda name: str(name).strip())
        if not pd.api.types.is_integer_dtype(table.index):
            table = table.set_axis(pd.RangeIndex(1, len(table) + 1))
    Limit.CELLS.check(table.size, "The table")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"Column names repeat: {listing(repeated)}.", "Give each column its own name.")
    for name, kind in table.dtypes.items():
        if kind != "str" and not pd.api.types.is_numeric_dtype(kind):
            table[name] = as_labels(table[name]).array
    return Input(
        table, source.origin, digest, {"reader": reader.name, **reading.how}, reading.warnings, (path,)
    )


def read_as_text(source: Source) -> Input:
    """Read a file without a schema: every column as text, numbers in plain notation and marks left empty.

    `how["number_columns"]` names the columns of numbers.
    """
    with located(file=source.origin):
        given = read_file(Path(source.origin), source)
    account = Account(dict(given.how), list(given.warnings))
    reader, table = NumberReader(source, account), given.table
    typed = set(table.columns.difference(text_columns(table)))
    table = pd.DataFrame(
        {name: as_labels(table[name]).array for name in table.columns}, index=table.index, copy=False
    )
    axes = {f"{name}{ending}" for name in given.how.get("dimensions", ()) for ending in ("", "_label")}
    open_to_doubt = [name for name in table.columns if name not in axes]
    typed |= {name for name in open_to_doubt if _has_only_digits(table[name])}
    classified = {
        name: reader.classify(table[name], declared=False) for name in open_to_doubt if name not in typed
    }
    for name in table.columns:
        if (found := classified.get(name)) is None:
            continue
        try:
            plain = reader.plain_texts(found, None)
        except InputError as error:
            account.warnings.append(str(error).replace("\n", " "))
        else:
            table[name] = plain.array.take(found.cells.cat.codes.to_numpy())
            if len(marks := found.holding(found.notation.mark)):
                kinds = sorted(set(found.notation.bare[found.notation.mark]))
                account.note(
                    "marks", name, {"cells": len(marks), "first": marks.iloc[0].split()[0], "all": kinds}
                )
    if flagged := account.how.get("flagged_values"):
        account.warnings = [text for text in account.warnings if FLAGS_IGNORED not in text]
        account.warnings.append(
            f"{sum(flagged.values()):,} values in {listing(flagged)} have {FLAGS_IGNORED}."
        )
    account.warnings = _once_each(account.warnings)
    account.how["number_columns"] = [name for name in table.columns if name in typed or classified.get(name)]
    return replace(given, table=table, how=account.how, warnings=tuple(account.warnings))


def _has_only_digits(values: pd.Series) -> bool:
    """Say whether a column is plain whole numbers, which need no closer look."""
    cells = pa.array(values)
    return bool(pc.all(pc.match_substring_regex(cells, "^(0|[1-9][0-9]{0,14})$")).as_py())


def _once_each(warnings: list[str]) -> list[str]:
    """Keep the first of the warnings that say the same about different columns and cells."""
    kinds: dict[str, list[str]] = {}
    for text in warnings:
        kind = re.sub(r'"[^"]*"( \(row \d+\))?(, )?| and [\d,]+ more', "", text) if "olumn" in text else text
        kinds.setdefault(kind, []).append(text)
    return [
        f"{first} The same holds for {counted(len(more), 'more column')}." if more else first
        for first, *more in kinds.values()
    ]


def checked_hash(path: Path) -> str:
    """Return the hash of a file that is there, can be read and is within the limit on size."""
    try:
        _require_file(path)
        Limit.FILE_BYTES.check(path.stat().st_size, "The file")
        return file_hash(path)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.", "Close it in other programs.") from None


def _require_file(path: Path) -> None:
    if not path.is_file():
        beside = sorted(file.name for file in path.parent.iterdir())[:200] if path.parent.is_dir() else []
        raise InputError(
            f"There is no file {path}.", suggestion(path.name, beside) if beside else "Check the path."
        )


def _reader_for(path: Path) -> Reader:
    claims = {suffix: reader for reader in installed_plugins().readers.values() for suffix in reader.suffixes}
    endings = [suffix for suffix in claims if path.name.lower().endswith(suffix)]
    if not endings:
        raise InputError(
            f'No reader knows files that end in "{path.suffix}".', f"Known: {', '.join(claims) or 'none'}."
        )
    return claims[max(endings, key=len)]
