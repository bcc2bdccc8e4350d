"""Cut the table out of a grid."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis import InputError, Reading, Source, counted, listing
from arealis_readers.grid import Grid
from arealis_readers.names import column_names, unpacked
from arealis_readers.outer_labels import with_outer_labels
from arealis_readers.rows import GLANCE, Layout, Rows


def table_in(grid: Grid, source: Source) -> Reading:
    """Return the rows between the header and the notes, under the header's names."""
    cells = _not_blank(grid.cells.loc[: source.last_row])
    if cells.empty:
        raise InputError("It is empty.", "Check that this is the right file or sheet.")
    start = min(source.header) if source.header else 1
    if absent := [row for row in source.header or () if row not in cells.index]:
        raise InputError(
            f"`header` names row {absent[0]}, which is blank.", "Count rows from 1, blank ones too."
        )
    layout = Layout(Rows.of(cells.loc[start:].iloc[:GLANCE]), grid.lengths)
    header = layout.header() if source.header is None else sorted(set(source.header))
    body = cells.loc[max(header, default=0) + 1 :]
    how: dict[str, Any] = {"header": header}
    warnings = _above(cells.loc[: min(header, default=1) - 1], how, guessed=source.header is None)
    if source.header is None and len(header) > 1 and cells.loc[header[-1]].notna().iloc[layout.first]:
        warnings.append(f"Rows {listing(header)} are taken as the header. If some are data, set `header`.")
    if source.last_row is None and len(body):
        body = _without_notes(body, grid, layout, how, warnings)
    names = cells.loc[_naming_rows(header, layout, warnings)]
    if header:
        body = _without_repeats(body, names, warnings)
        names = _aligned(names, body, grid, warnings)
    in_use = [at for at in body.columns if names[at].notna().any() or body[at].notna().any()]
    by_position, others = column_names(names[in_use])
    table, packing = unpacked(grid.typed(body[in_use]).rename(columns=by_position))
    table = with_outer_labels(table, how, warnings)
    how |= {**packing, **({"other_names": others} if others else {})}
    return Reading(table, how, tuple(warnings))


def _naming_rows(header: list[int], layout: Layout, warnings: list[str]) -> list[int]:
    """Return the header without a last row that only numbers the columns."""
    last = int(np.searchsorted(layout.head.numbers, max(header, default=0), side="right")) - 1
    if len(header) > 1 and layout.numbers_columns(last):
        return header[:-1]
    if header and last + 2 < len(layout.head.numbers) and layout.numbers_columns(last + 1):
        row = layout.head.numbers[last + 1]
        warnings.append(
            f"Row {row} is read as data, but seems to number the columns. If so, add it to `header`."
        )
    return header


def _not_blank(cells: pd.DataFrame) -> pd.DataFrame:
    if cells.empty or not cells[0].hasnans:
        return cells
    return cells.dropna(how="all")


def _line(cells: pd.Series) -> str:
    return " ".join(" ".join(cells.dropna()).split())[:80]


def _above(titles: pd.DataFrame, how: dict[str, Any], *, guessed: bool) -> list[str]:
    if titles.empty:
        return []
    how |= {"title": _line(titles.iloc[0]), "title_rows": len(titles)}
    rows = Rows.of(titles.iloc[:GLANCE])
    like_data = [
        number
        for at, number in enumerate(rows.numbers)
        if rows.filled[at].sum() > 1 and rows.numeric[at].any() and not rows.is_remark(at)
    ]
    if guessed and like_data:
        return [
            f"Rows with numbers are taken as titles: {listing(like_data)}. If they are not, set `header`."
        ]
    return []


def _without_notes(
    body: pd.DataFrame, grid: Grid, layout: Layout, how: dict[str, Any], warnings: list[str]
) -> pd.DataFrame:
    tail = Rows.of(body.iloc[-GLANCE:])
    width = np.flatnonzero(layout.used)[-1] + 1
    first = layout.first_note(tail, np.array([grid.length(row) < width for row in tail.numbers]))
    if first is None:
        return body
    notes = body.loc[first:]
    how |= {"notes_from_row": first, "note_rows": len(notes)}
    warnings.append(
        f'{counted(len(notes), "row")} of notes left out, from row {first}: "{_line(notes.iloc[0])}". '
        "If the table goes on, set `last_row`."
    )
    return body.loc[: first - 1]


def _without_repeats(body: pd.DataFrame, names: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    """Leave out the header where it comes again, as in files joined end to end."""
    for _, row in names.iterrows():
        named = row.dropna()
        starts_alike = pc.equal(pa.array(body[named.index[0]]), named.iloc[0]).fill_null(False)
        if len(named) < 2 or not pc.any(starts_alike).as_py():
            continue
        same = body[np.asarray(starts_alike)]
        again = same.index[(same[named.index] == named).all(axis="columns")]
        if len(again):
            warnings.append(f"The header comes again, and is left out: rows {listing(again, len(again))}.")
            body = body.drop(index=again)
    return body


def _aligned(names: pd.DataFrame, body: pd.DataFrame, grid: Grid, warnings: list[str]) -> pd.DataFrame:
    """Return the header over its columns. Refuse rows whose cells may have slipped sideways."""
    if grid.lengths is None or body.empty:
        return names
    width, lengths = max(map(grid.length, names.index)), grid.lengths[body.index - 1]
    if (lengths == width + 1).all() and (body[0] == pd.Index(range(1, len(body) + 1)).astype("str")).all():
        return names.shift(axis="columns")  # R writes row numbers without a name above them
    named = int(np.flatnonzero(names.notna().any())[-1]) + 1
    beyond = body.loc[:, named:].notna().any(axis="columns").to_numpy()
    if len(long := body.index[beyond & (lengths > width)]):
        raise InputError(
            f"The header has {named} columns, but some rows have more: {listing(long, len(long))}.",
            'Put quotation marks around a cell that holds the separator, as in "1,234". '
            "If the header or the separator is another, set `header` or `separator`.",
        )
    if len(short := body.index[lengths < named]):
        warnings.append(
            f"Some rows have fewer cells than the header, and their last columns are read as empty: "
            f"{listing(short, len(short))}."
        )
    return names
