"""A source's `where`, `columns` and `wide`: the rows and columns that are wanted, under our names."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arealis.inputs.account import Account
from arealis.inputs.notation import numeric_cells
from arealis.inputs.surveys import keeps_design, report_unused_design, with_domain
from arealis.inputs.totals import unlabelled_totals
from arealis.support.limits import Limit
from arealis_schemas.cells import as_categories, as_labels, folded
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.source import ROW_NUMBER, Excluded, Source, Wide
from arealis_schemas.tables import IN_DOMAIN, TableSchema
from arealis_schemas.wording import listing, nearest, suggestion

WIDE_COLUMN = "#column"
"""Holds the file's name for a cell's column, where `wide` gives several columns the same label."""

_NAMES_SHOWN = 30
_GLANCE = 1000


class Header:
    """A table's column names, found whatever their case and spaces."""

    def __init__(self, table: pd.DataFrame, other_names: Mapping[str, str] | None = None) -> None:
        self._names = {name: name for name in table.columns}
        self._others = {other: name for other, name in (other_names or {}).items() if name in self._names}

    def find(self, name: str) -> str | None:
        """Return the column that `name` means, if there is one."""
        if name in self._names:
            return name
        for known in (self._names, self._others):
            matches = [column for text, column in known.items() if name_key(text) == name_key(name)]
            if len(matches) > 1:
                raise InputError(
                    f'Several columns could be "{name}": {listing(matches)}.',
                    "Name one exactly, in `columns`.",
                )
            if matches:
                return matches[0]
        return None

    def require(self, name: str, setting: str) -> str:
        """Return the column that a setting names."""
        if (found := self.find(name)) is not None:
            return found
        close = nearest(name, self._names)
        shown = ", ".join(list(self._names)[:_NAMES_SHOWN])
        raise InputError(
            f'`{setting}` names the column "{name}", which the table lacks. It has: {shown}.',
            f'Did you mean "{close}"?' if close else "`arealis inspect FILE` shows how a file is read.",
        )


def name_key(name: str) -> str:
    """Return what all spellings of a column's name share."""
    return folded(name.replace("_", " "))


def select(table: pd.DataFrame, source: Source, schema: TableSchema, account: Account) -> pd.DataFrame:
    """Return the chosen rows under our column names, with a row for each cell of the wide columns."""
    if ROW_NUMBER in source.columns.values() and ROW_NUMBER not in table:
        table = table.assign(**{ROW_NUMBER: np.arange(1, len(table) + 1)})
    header = Header(table, account.how.get("other_names"))
    kept, filters, ours, spread = np.ones(len(table), dtype=bool), [], {}, {}
    with Problems() as problems:
        for name, wanted in source.where.items():
            with problems.caught():
                filters.append(header.require(name, "where"))
                kept &= _matching(table[filters[-1]], wanted)
        for name, theirs in source.columns.items():
            with problems.caught():
                ours[name] = header.require(theirs, "columns")
                _require_use(name, "columns", schema)
        for name, labels in source.wide.labels.items() if source.wide else ():
            with problems.caught():
                spread[header.require(name, "wide")] = labels
    made = [*source.wide.targets, source.wide.values] if source.wide else []
    for name in made:
        _require_use(name, "wide", schema)
    ours = _declared(header, schema, ours, made, spread) | ours
    if source.where:
        account.how["rows_left_out_by_where"] = int((~kept).sum())
        table, ours = _chosen_rows(table, kept, ours, keep_design=keeps_design(ours, source, schema))
    if source.totals == "drop" and source.step is None:
        table = unlabelled_totals(table, [ours[key] for key in schema.keys if key in ours], account)
    if source.wide and not spread:
        spread = _columns_of_numbers(table, {*ours.values(), *filters})
        account.how["wide_columns"] = list(spread)
        account.warnings.append(f"`wide` lists no columns, and takes those of numbers: {listing(spread)}.")
    if not (schema.survey and source.wide):  # there they would only be repeated for each category
        ours = _further(table, schema, ours, filters, {*spread, *made}) | ours
    if schema.survey:
        report_unused_design(table.columns.difference([*ours.values(), *filters, *spread]), account)
    columns = {name: table[theirs].array for name, theirs in ours.items() if name not in made}
    chosen = pd.DataFrame(columns, index=table.index, copy=False)
    decimal = account.how.get("decimal", source.decimal) or "."
    return _lengthened(chosen, table, source.wide, spread, decimal) if source.wide else chosen


def _chosen_rows(
    table: pd.DataFrame, kept: np.ndarray, ours: dict[str, str], *, keep_design: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Leave the other rows out, or only mark them if the design needs them."""
    if kept.all():
        return table, ours
    if not keep_design:
        return table[kept], ours
    own = {IN_DOMAIN: table[ours[IN_DOMAIN]]} if IN_DOMAIN in ours else {}
    return with_domain(table.assign(**own), kept), ours | {IN_DOMAIN: IN_DOMAIN}


def _require_use(name: str, setting: str, schema: TableSchema) -> None:
    """Refuse to make a column that would be ignored: a misspelt `weight` must not pass."""
    declared = [column.name for column in schema.columns]
    if name not in declared and not schema.further_columns:
        raise InputError(
            f'`{setting}` makes a column "{name}", which this input lacks.', suggestion(name, declared)
        )


def _further(
    table: pd.DataFrame, schema: TableSchema, ours: Mapping[str, str], filters: list[str], spent: set[str]
) -> dict[str, str]:
    """Return the other columns to carry along."""
    declared = {column.name: column for column in schema.columns}
    is_whole = all(name in ours or name in spent for name, column in declared.items() if column.required)
    if not schema.further_columns and is_whole:  # else they stay, for the message to offer
        return {}
    spent = {*spent, *declared, ROW_NUMBER}
    # Elsewhere, a column that has been given a part also stays under its own name: it might be a covariate.
    if schema.further_keys or schema.further_columns == "labels":
        spent |= set(ours.values())
    if schema.further_keys:
        spent |= {name for name in filters if table[name].nunique() < 2}
    spent |= {theirs for name, theirs in ours.items() if name_key(name) == name_key(theirs)}
    return {name: name for name in table.columns if name not in spent}


def _declared(
    header: Header,
    schema: TableSchema,
    ours: Mapping[str, str],
    made: list[str],
    spread: Mapping[str, object],
) -> dict[str, str]:
    """Find the schema's columns that the file has under their own names."""
    found = {}
    for column in schema.columns:
        if column.name in ours or column.name in made or (theirs := header.find(column.name)) is None:
            continue
        has_another_part = theirs in ours.values() and column.kind == "number" and not column.required
        if theirs not in spread and not has_another_part:
            found[column.name] = theirs
    return found


def _matching(values: pd.Series, wanted: str | list[str] | Excluded) -> np.ndarray:
    given = wanted.values if isinstance(wanted, Excluded) else wanted
    texts = [given] if isinstance(given, str) else given
    cells = as_categories(values).cat
    keys = np.array([*map(folded, cells.categories), ""], dtype=object)  # a blank's code is -1
    chosen = np.zeros(len(keys), dtype=bool)
    for text in texts:
        same = np.append(cells.categories == text, False)
        # Other spellings count too, unless they are what tells one row from another.
        if not same.any() or len(cells.categories) < len(values):
            same = keys == folded(text)
        if not same.any() and not isinstance(wanted, Excluded):
            close = nearest(text, cells.categories)
            raise InputError(
                f'`where` asks for "{text}" in column "{values.name}", but no row has it.',
                f'Did you mean "{close}"?' if close else f"The column has: {listing(cells.categories)}.",
            )
        chosen |= same
    matches: np.ndarray = chosen[cells.codes.to_numpy()]
    return ~matches if isinstance(wanted, Excluded) else matches


def _columns_of_numbers(table: pd.DataFrame, used: set[str]) -> dict[str, list[str]]:
    found = {name: [name] for name in table.columns if name not in used and _holds_numbers(table[name])}
    if not found:
        raise InputError("`wide` finds no column of numbers.", "List the columns: wide.columns = [...].")
    return found


def _holds_numbers(values: pd.Series) -> bool:
    cells = as_labels(values.dropna().iloc[:_GLANCE]).dropna()
    return bool(2 * numeric_cells(cells).sum() > len(cells) and not cells.str.match(r"0\d").any())


def _written(values: pd.Series, decimal: str) -> pd.Series:
    """Return numbers as text that cannot be misread: 1.234 becomes 1.2340."""
    if not pd.api.types.is_numeric_dtype(values):
        return values
    return as_labels(values).str.replace(r"^(.*\.\d{3})$", r"\g<1>0", regex=True).str.replace(".", decimal)


def _lengthened(
    chosen: pd.DataFrame, table: pd.DataFrame, wide: Wide, spread: Mapping[str, list[str]], decimal: str
) -> pd.DataFrame:
    """Stack the wide columns. Each cell keeps its row's number."""
    rows = len(table)
    Limit.CELLS.check(
        rows * len(spread) * (chosen.shape[1] + len(wide.targets) + 1), "After `wide`, the table"
    )
    long = chosen.take(np.tile(np.arange(rows), len(spread)))
    for at, target in enumerate(wide.targets):
        labels = pd.Categorical([labels[at] for labels in spread.values()])
        long[target] = labels.repeat(rows)
    if len({tuple(labels) for labels in spread.values()}) < len(spread):
        long[WIDE_COLUMN] = pd.Categorical(list(spread)).repeat(rows)
    parts = [table[name] for name in spread]
    if not all(pd.api.types.is_numeric_dtype(part) for part in parts):
        parts = [_written(part, decimal) for part in parts]
    long[wide.values] = pd.concat(parts).array
    return long
