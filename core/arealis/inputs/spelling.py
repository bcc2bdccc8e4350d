"""Labels that differ only in case or spaces are one label."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis.inputs.account import Account
from arealis_schemas.cells import as_categories, folded, is_ascii
from arealis_schemas.wording import listing


def relabelled(values: pd.Series, changes: Mapping[str, str]) -> pd.Series:
    """Return a categorical column with some of its labels replaced."""
    values = as_categories(values)
    old = values.cat.categories
    places, labels = pd.factorize(
        pd.Index([changes.get(label, label) for label in old.tolist()], dtype="str")
    )
    cells = pd.Categorical.from_codes(np.append(places, -1)[values.cat.codes.to_numpy()], labels)
    return pd.Series(cells, index=values.index, name=values.name)


def folded_labels(labels: pd.Index) -> pd.Index:
    """Return `folded` of each label."""
    cells = pa.array(labels, pa.large_string())
    if is_ascii(labels) and not pc.any(pc.match_substring_regex(cells, "  |[\t-\r]")).as_py():
        return pd.Index(pd.array(pc.ascii_lower(cells), dtype="str"))
    return pd.Index([*map(folded, labels.tolist())], dtype="str")


def without_zero_decimals(labels: pd.Index) -> pd.Index:
    """Write -9.0 as -9. In 9.000 the point may mark thousands, so that stays."""
    return labels.str.replace(r"^(-\d+)[.,]0+$|^(\d+)[.,](?:00?|0{4,})$", r"\1\2", regex=True)


def one_spelling(
    table: pd.DataFrame, labels: Sequence[str], keys: Sequence[str], account: Account
) -> pd.DataFrame:
    """Give each label its most frequent spelling, or of two as frequent the first in sorted order.

    Spellings stay apart where joining them would repeat a row, since case is then what tells them apart.
    """
    for name in labels:
        spelt = folded_labels(table[name].cat.categories)
        if len(spelt.array.unique()) == len(spelt) or not (changes := _rarer_spellings(table[name], spelt)):
            continue
        joined = table.assign(**{name: relabelled(table[name], changes).array})
        if name in keys and joined.duplicated(keys).sum() > table.duplicated(keys).sum():
            pairs = listing(f'"{old}" and "{new}"' for old, new in changes.items())
            account.warnings.append(
                f'Column "{name}" has labels kept apart by case or spaces alone: {pairs}. '
                "If they are one, merge them with `recode`."
            )
        else:
            table = joined
            report_spellings(name, changes, "its most frequent spelling", account)
    return table


def report_spellings(name: str, changes: Mapping[str, str], rule: str, account: Account) -> None:
    """Say which labels were respelt."""
    account.note("respelt", name, len(changes) + account.how.get("respelt", {}).get(name, 0))
    pairs = listing(f'"{old}" as "{new}"' for old, new in changes.items())
    account.warnings.append(
        f'In column "{name}", a label that differs in case or spaces takes {rule}: {pairs}.'
    )


def _rarer_spellings(values: pd.Series, spelt: pd.Index) -> dict[str, str]:
    counts = values.value_counts(sort=False).to_numpy()
    labels = pd.DataFrame({"label": values.cat.categories, "key": spelt, "count": counts})[counts > 0]
    labels = labels.sort_values(["count", "label"], ascending=[False, True])
    chosen = labels.groupby("key")["label"].transform("first")
    differs = chosen != labels["label"]
    return dict(zip(labels["label"][differs], chosen[differs], strict=True))
