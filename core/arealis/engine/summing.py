"""Add the tables of sums to a result, the same way for every estimator."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from arealis.contracts.estimator import Context
from arealis.geography.sum_errors import sum_table
from arealis.geography.sums import LARGER_AREAS, SUMS, Summing
from arealis_schemas.result import Result
from arealis_schemas.wording import counted, listing


def with_sums(result: Result, context: Context) -> Result:
    """Return the result with `larger_areas`, `sums` and its named sums, if it has joint errors."""
    if result.joint_errors is None:
        return result
    summing, cells = Summing(result, context.areas), result.estimates["estimate"].to_numpy()
    formed: dict[str, list[pd.DataFrame]] = {}
    for sums in summing.all():
        if sums.table in (LARGER_AREAS, SUMS) or sums.table not in result.tables:
            formed.setdefault(sums.table, []).append(
                sum_table(sums, cells, result.joint_errors, context.level)
            )
    tables, keys = dict(result.tables), ["level", *result.keys]
    for name, parts in formed.items():
        table = pd.concat(parts, ignore_index=True)
        if (own := result.tables.get(name)) is None:
            tables[name] = table
        elif set(keys) <= set(own.columns):
            tables[name] = pd.concat([own, table]).drop_duplicates(keys).reset_index(drop=True)
    warnings = (*result.warnings, *_warnings(result, summing))
    return replace(result, tables=tables, warnings=tuple(dict.fromkeys(warnings)))


def _warnings(result: Result, summing: Summing) -> Iterator[str]:
    if summing.levels and summing.lacks_sizes and LARGER_AREAS not in result.tables:
        yield (
            "Some larger areas have no figure, because a mean or proportion needs each area's population "
            "to weight it. Give the areas' populations to this step."
        )
    estimated = result.estimates["area"].unique()
    for level, parents in summing.levels.items():
        present = parents.index.isin(estimated)
        if len(partial := parents[~present & parents.isin(parents[present])].dropna().unique()):
            yield (
                f'The figures of {counted(len(partial), "larger area")} of the kind "{level}" '
                f"({listing(partial)}) and of all areas leave out areas that this step does not estimate: "
                f"{listing(parents.index[~present & parents.isin(partial)])}."
            )
            break
