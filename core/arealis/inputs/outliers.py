"""Numbers that are more likely a code for a missing value, or a slip, than a measurement."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from arealis.inputs.account import Account
from arealis.numerics import FloatArray
from arealis_schemas.validation import rows_of

_FEWEST = 5  # other values, without which nothing is known of a column's spread
# Populations and incomes are skewed, but their largest is not a hundred times the next.
_WILD = 100
_LIKE_A_CODE = re.compile(r"-9+[6-9]?|-(7{2,}|8{2,})|9{2,}[6-9]")


def report_outliers(table: pd.DataFrame, names: Iterable[str], account: Account) -> None:
    """Warn of a column's least or greatest value if it stands far from all the others."""
    for name in names:
        values = table[name].to_numpy(dtype=np.float64)
        present = values[np.isfinite(values)]
        if len(present) <= _FEWEST:
            continue
        for extreme in (present.min(), present.max()):
            others = present[present != extreme]
            if len(others) >= _FEWEST and _is_far(float(extreme), others):
                account.warnings.append(
                    f'Column "{name}" has {rows_of(table[name][values == extreme].sort_index())}, while its '
                    f"other values run from {others.min():.6g} to {others.max():.6g}. It is used. "
                    f'If it is a code for a missing value, set marks = {{ "{extreme:.15g}" = "empty" }}.'
                )


def _is_far(extreme: float, others: FloatArray) -> bool:
    low, high = float(others.min()), float(others.max())
    gap = max(low - extreme, extreme - high)
    if _LIKE_A_CODE.fullmatch(f"{extreme:.15g}") and (extreme < 0 <= low or gap > 2 * (high - low) > 0):
        return True
    return high > low and gap > _WILD * max(high - low, abs(low), abs(high))
