"""Pictures of how bias, RMSE, coverage and the MSE estimates are spread over the cells."""

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from arealis_bootstrap.study.settings import ESTIMATE

_MOST_PANELS = 12
_ACROSS = 3


def draw_pictures(cells: pd.DataFrame, keys: list[str], title: str, level: float, folder: Path) -> None:
    """Write a picture for each measure, with a box for each estimator."""
    pictures = {
        "bias": ("relative_bias", "Relative bias", 0.0),
        "rmse": ("rrmse", "Relative RMSE", 0.0),
        "coverage": ("coverage", f"Coverage of {level * 100:g}% intervals", level),
        "mse_ratio": ("mse_ratio", "Estimated over true MSE", 1.0),
    }
    panels, names = _panels(cells, keys), list(cells["estimator"].unique())
    across = min(len(panels), _ACROSS)
    down = -(-len(panels) // across)
    for file, (column, heading, ideal) in pictures.items():
        with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
            size = 3.2 + 3.2 * across, 0.9 + down * (0.7 + 0.3 * len(names))
            figure = Figure(figsize=size, layout="constrained")
            grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
            for axes, (label, rows) in zip(grid, panels.items(), strict=False):
                _boxes(axes, rows, column, names, ideal)
                axes.set_title(label, loc="left")
            for axes in grid[len(panels) :]:
                axes.set_visible(False)
            figure.suptitle(f"{title}\n{heading}", fontweight="bold")
            figure.supxlabel(
                "Boxes hold half the cells and whiskers 90%. The line is the median, the triangle the mean.",
                fontsize=8,
            )
            figure.savefig(folder / f"{file}.png", dpi=120, metadata={"Software": None})


def _panels(cells: pd.DataFrame, keys: list[str]) -> dict[str, pd.DataFrame]:
    """Return each quantity's cells, then the estimates split by each key that has few labels."""
    panels = {f"All cells: {name}": rows for name, rows in cells.groupby("quantity", sort=False)}
    estimates = cells[cells["quantity"] == ESTIMATE]
    for key in keys:
        if key != "area" and 1 < estimates[key].nunique() <= _MOST_PANELS - len(panels):
            panels |= {f"{key}: {label}"[:45]: rows for label, rows in estimates.groupby(key, sort=False)}
    return panels


def _boxes(axes: Axes, rows: pd.DataFrame, column: str, names: list[str], ideal: float) -> None:
    axes.axvline(ideal, color="0.4", linewidth=0.8, linestyle="--")
    for place, name in enumerate(names):
        values = rows.loc[rows["estimator"] == name, column].dropna().to_numpy()
        if not len(values):
            axes.text(
                0.5, place, "none given", transform=axes.get_yaxis_transform(), ha="center", color="0.4"
            )
            continue
        quantiles = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
        axes.plot(quantiles[[0, 4]], [place] * 2, color="#12436d", linewidth=1)
        axes.barh(place, quantiles[3] - quantiles[1], 0.6, quantiles[1], color="#a8c8e4", zorder=2)
        axes.vlines(quantiles[2], place - 0.3, place + 0.3, color="#12436d", zorder=3)
        axes.plot(values.mean(), place, marker="^", color="#c2410c", markersize=5, zorder=4)
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(axis="x", nbins=5)
    if column != "mse_ratio":
        axes.xaxis.set_major_formatter(PercentFormatter(1.0))
