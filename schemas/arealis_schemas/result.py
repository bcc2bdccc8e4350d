"""The one shape that every estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

Measure = Literal["count", "total", "proportion", "mean"]
"""What `estimate` is. Counts and totals add up over areas; counts cannot be negative."""

ERROR_COLUMNS = ("rmse", "lower", "upper")
SHARE_ERROR_COLUMNS = ("share_rmse", "share_lower", "share_upper")
STANDARD_COLUMNS = (
    "estimate",
    *ERROR_COLUMNS,
    "cv",
    "sampled",
    "share",
    *SHARE_ERROR_COLUMNS,
    "direct",
    "direct_rmse",
    "synthetic",
    "sample_size",
    "population",
)


def parameter_name(name: str, *index: str | None) -> str:
    """Return a name such as `beta[income, age]`. Labels go before any that `name` has, and None nowhere."""
    stem, _, rest = name.removesuffix("]").partition("[")
    labels = [label for label in (*index, rest) if label]
    return f"{stem}[{', '.join(labels)}]" if labels else stem


def parameter_table(values: Mapping[str, float | tuple[float, float]] | None = None) -> pd.DataFrame:
    """Make the `parameter, value, se` table from `{"deviance": 12.5, "beta": (0.92, 0.01)}`."""
    pairs = {name: v if isinstance(v, tuple) else (v, float("nan")) for name, v in (values or {}).items()}
    return pd.DataFrame(
        {
            "parameter": pd.Series(list(pairs), dtype="str"),
            "value": pd.Series([value for value, _ in pairs.values()], dtype="float64"),
            "se": pd.Series([se for _, se in pairs.values()], dtype="float64"),
        }
    )


@dataclass(frozen=True)
class Margin:
    """Totals that the estimates were made to meet, so that a check can see that they do."""

    name: str
    totals: pd.DataFrame
    """`total`, and the columns to group by: columns of the estimates, or larger areas of the geography."""
    weight: str | None = None
    """A column of the estimates. If given, `total` is the weighted mean, not the sum."""


@dataclass(frozen=True, eq=False)
class Result:
    """Estimates with their errors, and all else that a fit has to say.

    `estimates` has a row per cell: the `keys`, `estimate`, `sampled`, and `rmse`, `lower` and `upper`
    unless `no_mse_reason` says why not. Arealis adds `cv` and sorts the rows. Where they apply, add

    - `share`, `share_rmse`, `share_lower`, `share_upper` for a composition (keys `area` and `category`);
    - `direct`, `direct_rmse`: the survey's own estimate on the scale of `estimate`, NaN where unsampled;
    - `synthetic`: the model's prediction without the area's own random effect, on the same scale;
    - `sample_size`: the effective sample size behind `direct` (for a composition, the whole area's);
    - `population`: the size that weights a mean or proportion into larger areas;

    and any further columns of your own.
    """

    estimates: pd.DataFrame
    keys: tuple[str, ...]
    """The label columns that identify a cell. `area` is always one."""
    measure: Measure
    parameters: pd.DataFrame = field(default_factory=parameter_table)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables, written as `STEP.NAME.csv` in the order of their rows.

    One named `larger_areas` gives figures with intervals for the larger areas of the geography: `level`
    (the geography's column), the keys (`area` is the larger area), `estimate`, `rmse`, `lower`, `upper`.
    """
    margins: tuple[Margin, ...] = ()
    warnings: tuple[str, ...] = ()
    converged: bool = True
    no_mse_reason: str | None = None
    """Why some or all cells have no MSE."""
    no_estimate_reason: str | None = None
    """Why unsampled cells have no estimate. Without it, NaN in `estimate` fails the run."""
    mse_parts: tuple[str, ...] = ()
    """Your own columns that break the MSE down. A method that replaces the MSE removes them."""
    state: Any = field(default=None, repr=False)
    """The fitted model, for the estimator's own `simulator`. It is never stored."""

    def __repr__(self) -> str:
        notes = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"Result: {self.measure} by {', '.join(self.keys)}\n{self.estimates}{notes}"
