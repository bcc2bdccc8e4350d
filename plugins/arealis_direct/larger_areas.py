"""Direct estimates of the larger areas whose figures cannot be formed from those of their areas."""

import pandas as pd

from arealis import Context
from arealis_direct.figures import direct_figures
from arealis_direct.inputs import Inputs

_COLUMNS = r"^(level|area|indicator|category|estimate|share|(share_)?(rmse|lower|upper))$"


def larger_area_tables(inputs: Inputs, table: pd.DataFrame, context: Context) -> dict[str, pd.DataFrame]:
    """Return rows for `larger_areas` and `sums`, from each larger area's own records.

    Ratios and quantiles need this, and so do means without populations, and a larger area with an unsampled
    area in it.
    """
    if inputs.survey.form != "records":
        return {}
    areas = inputs.areas.labels.index
    lacking = table.loc[table["estimate"].isna(), "area"].unique()
    if inputs.options.statistic in ("ratio", "quantile") or not (inputs.expands or "population" in table):
        lacking = areas.to_numpy()
    levels = [("larger_areas", name, parents) for name, parents in context.larger_areas(areas).items()]
    found: dict[str, list[pd.DataFrame]] = {}
    for name, level, parents in [*levels, ("sums", "all", pd.Series("Total", areas, dtype="str"))]:
        wanted = parents.loc[lacking].dropna()
        if len(wanted) and inputs.survey.rows["area"].isin(parents.dropna().index).any():
            rows = direct_figures(inputs.within(parents), context.level).table()
            rows.insert(0, "level", str(level))
            found.setdefault(name, []).append(rows[rows["area"].isin(wanted)].filter(regex=_COLUMNS))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}
