"""Further proxies, as arrays."""

import numpy as np
import pandas as pd

from arealis import Composition, CompositionOptions, Labels, Problems, counted
from arealis.numerics import FloatArray, divide

Extras = dict[tuple[str, str | None], FloatArray]
"""Each further proxy's counts, by source and group."""


def read_extras(frame: pd.DataFrame, areas: Labels, categories: Labels, groups: Labels | None) -> Extras:
    """Read `extra_proxy`. Its groups are added together where the proxy has none."""
    extras: Extras = {}
    with Problems() as problems:
        by_group = groups is not None and "group" in frame
        if groups is not None and by_group:
            groups.codes(frame["group"], input="extra_proxy")
        sources = frame.groupby("source") if "source" in frame else [("extra_proxy", frame)]
        for source, rows in sources:
            for labels in (areas, categories):
                with problems.caught():
                    labels.require(rows[labels.name], input="extra_proxy")
            for group, part in rows.groupby("group") if by_group else [(None, rows)]:
                with problems.caught():
                    table = Composition.tabulate(part, areas, categories, input="extra_proxy")
                    extras[str(source), None if group is None else str(group)] = table
                    if not table.any():
                        problems.add(f'Every count of "{source}" is 0.', "Leave it out.", input="extra_proxy")
    return extras


def fill_extra_proxy(
    extra: FloatArray,
    proxy: FloatArray,
    composition: Composition,
    options: CompositionOptions,
    name: str,
    warnings: list[str],
) -> FloatArray:
    """Fill a further proxy's zeros, which are never structural. Where it is empty, it follows the proxy."""
    areas = composition.areas
    if (blank := np.flatnonzero(~extra.any(axis=1) & proxy.any(axis=1))).size:
        extra = extra.copy()
        extra[blank] = proxy[blank] * divide(extra.sum(axis=0), np.delete(proxy, blank, axis=0).sum(axis=0))
        warnings.append(
            f"The {name} is empty for {counted(len(blank), 'area')}, so the main proxy's pattern stands in: "
            f"{areas.listing(blank)}."
        )
    fill = options.zero_fill or CompositionOptions().zero_fill
    return Composition.fill_zeros(extra, composition.structural_zeros, fill, areas, name, warnings)
