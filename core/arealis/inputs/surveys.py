"""What a survey's table needs on its way in: its whole design, and the level of its margins of error."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from arealis.inputs.account import Account
from arealis.numerics import BoolArray
from arealis_schemas.errors import InputError
from arealis_schemas.source import Source
from arealis_schemas.tables import IN_DOMAIN, TableSchema
from arealis_schemas.wording import counted, listing

_PLACE_IN_DESIGN = ("weight", "stratum", "cluster")
_LIKE_DESIGN = re.compile(
    r"(sdmv|v|var)?(psu|ssu|strat(a|um)?|cluster)_?(id|no|num|code)?|fpc|weights?|wgt|wt"
    r"|(rep(licate)?_?(w|wt|wgt|weight)?p?|p?wgtp|w_fstr|bsw)_?\d+",
    re.IGNORECASE,
)


def keeps_design(names: Iterable[str], source: Source, schema: TableSchema) -> bool:
    """Say whether a table with these columns holds a survey's records, of which none may be forgotten."""
    declared = any(column.name == IN_DOMAIN for column in schema.columns)
    return schema.survey and declared and source.subpopulation and not source.wide and "weight" in names


def outside(table: pd.DataFrame) -> BoolArray:
    """Mark the records that are not in the subpopulation."""
    if IN_DOMAIN not in table:
        return np.zeros(len(table), dtype=bool)
    return np.asarray(table[IN_DOMAIN].isin([0, "0"]))


def with_domain(table: pd.DataFrame, kept: BoolArray) -> pd.DataFrame:
    """Mark the records that are not `kept` as outside the subpopulation."""
    return table if kept.all() else table.assign(**{IN_DOMAIN: (kept & ~outside(table)).astype(np.float64)})


def placed_in_design(table: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Leave out the records outside the subpopulation that lack a weight, stratum or cluster."""
    others = outside(table)
    if not others.any():
        return table
    blank = table[[name for name in _PLACE_IN_DESIGN if name in table]].isna().any(axis="columns")
    lost = others & (blank | (table["weight"] < 0)).to_numpy()
    account.how["records_outside_subpopulation"] = int((others & ~lost).sum())
    if not lost.any():
        return table
    rows = table.index[lost]
    account.warnings.append(
        f"The design lacks {counted(len(rows), 'record')} outside the subpopulation, for want of a weight, "
        f"stratum or cluster: rows {listing(rows, len(rows))}."
    )
    return table[~lost]


def is_like_design(name: str) -> bool:
    """Say whether a column has a name that surveys give to weights, strata, clusters or replicate weights."""
    return bool(_LIKE_DESIGN.fullmatch(name))


def report_unused_design(unused: Iterable[str], account: Account) -> None:
    """Name the columns that a survey's input drops although they look like part of its design."""
    if names := list(filter(is_like_design, unused)):
        account.warnings.append(
            f"Some columns look like part of the survey's design, but are not used: {listing(names)}. "
            'The errors may be too small. Give each its part, as in columns = { cluster = "psu" }.'
        )


def with_confidence(table: pd.DataFrame, source: Source, schema: TableSchema) -> pd.DataFrame:
    """Add the source's `confidence` as a column, so that it is stored with the margins that it explains."""
    if source.confidence is None:
        return table
    declared = [column.name for column in schema.columns]
    if "confidence" not in declared:
        raise InputError("This input takes no margins of error.", "Leave `confidence` out.")
    if "margin" not in table:
        raise InputError(
            '`confidence` is the level of the column "margin", which the table lacks.',
            'Name that column, as in columns = { margin = "MOE" }. `se` and `variance` need no `confidence`.',
        )
    if "confidence" in table:
        raise InputError('`confidence` is set, and the table has a column "confidence".', "Give only one.")
    table = table.copy(deep=False)
    before = declared[: declared.index("confidence")]
    table.insert(int(table.columns.isin(before).sum()), "confidence", source.confidence)
    return table
