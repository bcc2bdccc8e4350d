"""Rename, merge and split the labels of a valid table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from arealis.inputs.account import Account
from arealis.inputs.spelling import relabelled
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.ordering import row_ranks
from arealis_schemas.tables import TableSchema
from arealis_schemas.validation import key_columns
from arealis_schemas.wording import listing

_POWER_THAT_ADDS = {"variance": 1, "se": 2, "margin": 2}


def recoded(table: pd.DataFrame, name: str, pairs: pd.DataFrame, schema: TableSchema) -> pd.DataFrame:
    """Give a column its new labels. A row whose label is split becomes a row for each part."""
    if pairs["old"].is_unique:
        changes = dict(zip(pairs["old"], pairs["new"], strict=True))
        return table.assign(**{name: relabelled(table[name], changes).array})
    old = table[name].astype("str").to_numpy()
    parts = pd.DataFrame({"old": old, "position": np.arange(len(table))}).merge(pairs, how="left", on="old")
    table, shares = table.take(parts["position"].to_numpy()), parts["share"].fillna(1.0).to_numpy()
    table = _without_further_numbers(table, schema)
    split = listing(parts["old"][shares < 1].unique())
    additive = _additive(table, schema)
    if name not in key_columns(table, schema) or (not additive and _is_records(table, schema)):
        raise InputError(
            f"`recode` splits {split}, but a record cannot be split.",
            f"Give each record its new {name} in the file.",
        )
    for column in table.select_dtypes("number"):
        if column not in additive and table[column][shares < 1].notna().any():
            raise InputError(
                f'`recode` splits {split}, but column "{column}" is no count, so it cannot be shared out.',
                "Give this table for the new labels.",
            )
    shared = {column: table[column].to_numpy() * shares for column in additive}
    return table.assign(**{name: pd.Categorical(parts["new"].fillna(parts["old"]))}, **shared)


def merged(table: pd.DataFrame, schema: TableSchema, account: Account) -> pd.DataFrame:
    """Make one row of the rows whose keys have become the same. It has the first one's row number."""
    keys = key_columns(table, schema)
    if not keys:
        return table
    _, first, groups, sizes = np.unique(
        row_ranks(table, keys), return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) == len(table):
        return table
    table = _without_further_numbers(table, schema)
    additive, result = _additive(table, schema), table.take(first)
    declared = {column.name for column in schema.columns}
    with Problems() as problems:
        if not additive and _is_records(table, schema):
            problems.add(
                f"After `recode`, records are the same: {_rows(result, keys, sizes > 1)}.",
                "Give each record an identifier of its own.",
            )
        for name in table.columns.difference(keys):
            values = table[name]
            if name in additive:
                result[name] = np.bincount(groups, values.to_numpy())
            elif schema.survey and additive and name in _POWER_THAT_ADDS:
                power = _POWER_THAT_ADDS[name]
                result[name] = np.bincount(groups, values.to_numpy() ** power) ** (1 / power)
                account.warnings.append(
                    f'Column "{name}" is combined for merged rows as if their errors were independent.'
                )
            elif pd.api.types.is_numeric_dtype(values) and name != "confidence":
                if (clash := (sizes > 1) & (np.bincount(groups, values.notna()) > 0)).any():
                    problems.add(
                        f'`recode` merges rows into {_rows(result, keys, clash)}, but column "{name}" is no '
                        "count, so it cannot be summed.",
                        "Give this table for the merged labels.",
                    )
            else:
                codes = pd.factorize(values)[0]
                clash = np.bincount(groups, codes != codes[first][groups]) > 0
                cause = f'The rows merged into {_rows(result, keys, clash)} differ in column "{name}"'
                if clash.any() and name in declared:
                    problems.add(f"{cause}.", "Merge only rows that agree on it, or recode it too.")
                elif clash.any():
                    result[name] = result[name].mask(clash).array
                    account.warnings.append(f"{cause}, which is left empty for them.")
    account.how["merged_rows"] = int(sizes[sizes > 1].sum())
    return result


def _without_further_numbers(table: pd.DataFrame, schema: TableSchema) -> pd.DataFrame:
    """Drop the undeclared numbers of a survey's table of counts, which nothing will use."""
    if not schema.survey or not key_columns(table, schema) or not _additive(table, schema):
        return table
    declared = [column.name for column in schema.columns]
    return table.drop(columns=table.select_dtypes("number").columns.difference(declared))


def _additive(table: pd.DataFrame, schema: TableSchema) -> list[str]:
    return [column.name for column in schema.columns if column.additive and column.name in table]


def _is_records(table: pd.DataFrame, schema: TableSchema) -> bool:
    """Say whether a table that may hold counts has none, so that each row stands for one unit."""
    return any(column.additive for column in schema.columns) and not len(
        table.select_dtypes("number").columns
    )


def _rows(table: pd.DataFrame, keys: Sequence[str], chosen: np.ndarray) -> str:
    shown = (" / ".join(map(str, row)) for row in table.loc[chosen, list(keys)].itertuples(index=False))
    return listing(shown, int(chosen.sum()))
