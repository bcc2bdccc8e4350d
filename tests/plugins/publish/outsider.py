"""Publish results without a workspace, and attack the published tables as an outsider would."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from arealis_publish.corrections import Earlier, History
from arealis_publish.indicator import indicators_of
from arealis_publish.levels import levels_of
from arealis_publish.protection import protect
from arealis_publish.published import published_cells
from arealis_publish.settings import ReleaseSettings
from arealis_publish.whole import Whole

BANDS = (0.165, 0.333)


@dataclass
class Published:
    tables: dict
    adds_up: bool
    indicators: list


def release_of(results, geography, superseded=None, **options):
    parts = [
        one
        for step, result in results.items()
        for one in indicators_of(step, result, levels_of(result.estimates["area"], geography, None))
    ]
    earlier = [
        (step, Earlier(SimpleNamespace(cells=cells), [o for o in superseded.indicators if o.step == step]))
        for step, cells in (superseded.tables.items() if superseded else ())
    ]
    whole, settings = Whole(parts), ReleaseSettings(**options)
    decided = protect(whole, settings, BANDS[1], History.of(whole, earlier))
    tables = {}
    for one, figures in zip(parts, decided, strict=True):
        tables.setdefault(one.step, []).append(
            published_cells(one, figures, geography, BANDS, settings.decimals)
        )
    tables = {step: pd.concat(cells, ignore_index=True) for step, cells in tables.items()}
    return Published(tables, all(figures.adds_up for figures in decided), parts)


def ranges(known, values, wanted):
    """Return the width of the range that each `wanted` sum of non-negative unknowns can have."""
    widths = []
    for figure in wanted:
        low, high = (linprog(s * figure, A_eq=known, b_eq=values, bounds=(0, 1e7)) for s in (1, -1))
        assert low.success and high.success
        widths.append(-high.fun - low.fun)
    return np.array(widths)
