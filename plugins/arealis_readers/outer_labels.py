"""Labels that are written once, at the top of their rows, as pivot tables and table builders do."""

from typing import Any

import numpy as np
import pandas as pd

from arealis import listing
from arealis.numerics import BoolArray
from arealis_readers.rows import GLANCE


def with_outer_labels(table: pd.DataFrame, how: dict[str, Any], warnings: list[str]) -> pd.DataFrame:
    """Repeat such labels in the blank cells below them. Only a table's first columns can hold them."""
    outer, starts = list[str](), np.arange(len(table)) == 0
    for name in table.columns:
        values = table[name]
        if not values.hasnans and not outer and values.iloc[:GLANCE].nunique() == 1:
            continue  # the same year or unit in every row
        if not _is_written_once(values, starts):
            if not outer or values.hasnans or not _has_groups(table[outer[-1]]):
                return table
            how["labels_repeated"] = outer
            shown = listing(f'"{name}"' for name in outer)
            warnings.append(
                f"Labels that are written once are repeated in the blank cells below them: {shown}."
            )
            return table.assign(**{name: table[name].ffill() for name in outer})
        outer.append(name)
        starts = values.notna().to_numpy()
    return table


def _is_written_once(values: pd.Series, starts: BoolArray) -> bool:
    """Say whether a mostly blank column opens each outer group with a label, and repeats none within it."""
    filled = values.notna().to_numpy()
    if 2 * filled.sum() > len(filled) or not filled[starts].all():
        return False
    return not pd.DataFrame({"group": starts.cumsum()[filled], "label": values[filled]}).duplicated().any()


def _has_groups(values: pd.Series) -> bool:
    """One label alone is as likely to be a remark on the first row."""
    return values.count() > 1
