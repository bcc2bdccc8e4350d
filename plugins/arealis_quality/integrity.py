"""What must hold of any result, whatever the survey says."""

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import Check, Evidence, Finding, Margin, Measure, Options, counted, listing
from arealis.numerics import FloatArray, divide
from arealis_quality.findings import ROUNDING, named, worst


class Convergence(Check[Options]):
    """The fit converged."""

    name = "convergence"
    blocking = True

    def assess(self, evidence: Evidence, options: Options) -> Finding:
        if evidence.fit.result.converged:
            return Finding("pass", "The fit converged.", 0, 0)
        advice = "Read the step's warnings; allow more iterations, or choose a simpler model."
        return Finding("fail", f"The fit did not converge, so its figures may be wrong. {advice}", 1, 0)


class MarginOptions(Options):
    """How closely totals must be met."""

    tolerance: float = Field(1e-6, ge=0, description="The largest gap allowed, as a fraction of the total.")


class Margins(Check[MarginOptions]):
    """The estimates add up to the totals that they were made to meet."""

    name = "margins"
    options = MarginOptions
    blocking = True

    def assess(self, evidence: Evidence, options: MarginOptions) -> Finding | None:
        margins = evidence.fit.result.margins
        totals = [_reached(evidence, margin) for margin in margins if len(margin.totals)]
        if not totals:
            return None
        table = pd.concat(totals, ignore_index=True)
        table = table[[*table.columns.drop(["total", "reached", "gap"]), "total", "reached", "gap"]]
        gaps = table["gap"].to_numpy()
        if not (missed := gaps > options.tolerance).any():
            message = (
                f"The estimates meet {counted(len(table), 'total')} ({listing(m.name for m in margins)})."
            )
            return Finding("pass", message, gaps.max(), options.tolerance)
        message = (
            f"The estimates miss {missed.sum():,} of {counted(len(table), 'total')} "
            f"({listing(table['margin'][missed].unique())}), by up to {100 * gaps.max():.3g}%. "
            "Look for totals that cannot be met together."
        )
        return Finding("fail", message, gaps.max(), options.tolerance, worst(table, gaps, missed))


def _reached(evidence: Evidence, margin: Margin) -> pd.DataFrame:
    """Return a margin's totals beside what the estimates come to."""
    frame, areas = evidence.fit.result.estimates, evidence.geography.areas
    by = [str(name) for name in margin.totals if name != "total"]
    if areas is not None and (levels := [name for name in by if name not in frame]):
        frame = frame.merge(areas[["area", *levels]], on="area", how="left")
    weights = frame[margin.weight] if margin.weight else pd.Series(1.0, index=frame.index)
    parts = pd.DataFrame({"sum": frame["estimate"] * weights})
    if margin.weight:
        parts["weight"] = weights * frame["estimate"].notna()
    if by:
        sums = parts.groupby([frame[name] for name in by], sort=False).sum()
        sums = margin.totals[by].join(sums, on=by)[list(parts)].fillna(0.0)
    else:
        sums = parts.sum().to_frame().T
    reached = divide(sums["sum"], sums["weight"]) if margin.weight else sums["sum"].to_numpy()
    totals = margin.totals["total"].to_numpy(dtype=np.float64)
    # A total of 0 has no relative gap: measure it against the other totals.
    size = np.where(totals == 0, np.abs(totals).mean() or 1.0, np.abs(totals))
    gaps = np.nan_to_num(np.abs(reached - totals) / size, nan=1.0)
    return margin.totals.assign(margin=margin.name, reached=reached, gap=gaps)[
        ["margin", *by, "total", "reached", "gap"]
    ]


class Range(Check[Options]):
    """Every figure is finite and possible for its measure: no negative count, and no proportion above 1."""

    name = "range"
    blocking = True

    def assess(self, evidence: Evidence, options: Options) -> Finding:
        result = evidence.fit.result
        frame = result.estimates
        codes, measures = pd.factorize(result.measures)
        low, high = np.array([Measure(name).bounds for name in measures]).reshape(-1, 2)[codes].T
        share, error = (0.0, 1.0), (0.0, np.inf)
        figures = {"estimate": (low, high), "share": share, "rmse": error, "share_rmse": error}
        bounds = {"lower": (low, high), "upper": (low, high), "share_lower": share, "share_upper": share}
        for limits in (figures, bounds):
            beyond = {n: _excess(frame[n].to_numpy(), *limit) for n, limit in limits.items() if n in frame}
            if limits is figures and result.no_estimate_reason is None:
                beyond["estimate"][frame["estimate"].isna().to_numpy()] = np.inf
            excess = np.max(list(beyond.values()), axis=0)
            if count := int((wrong := excess > ROUNDING).sum()):
                columns = [name for name, values in beyond.items() if (values > ROUNDING).any()]
                cells = worst(frame[[*result.keys, *columns]], excess, wrong)
                kinds = " or ".join(measures[np.unique(codes[wrong])]).replace("other", "figure")
                message = (
                    f"{' or '.join(f'`{name}`' for name in columns)} is impossible for a {kinds} in "
                    f"{counted(count, 'cell')}: {named(evidence, cells, count)}."
                )
                advice = "Check the inputs' units, or choose a model that keeps to the range."
                return Finding(
                    "fail" if limits is figures else "warn", f"{message} {advice}", count, 0, cells
                )
        return Finding("pass", f"All {len(frame):,} cells are in range.", 0, 0)


def _excess(values: FloatArray, low: FloatArray | float, high: FloatArray | float) -> FloatArray:
    finite = np.where(np.isinf(values), np.nan, values)
    return np.where(np.isinf(values), np.inf, np.fmax(np.fmax(low - finite, finite - high), 0.0))


class Intervals(Check[Options]):
    """Every interval holds its own estimate."""

    name = "intervals"
    blocking = True

    def assess(self, evidence: Evidence, options: Options) -> Finding | None:
        result = evidence.fit.result
        frame = result.estimates
        if frame["lower"].isna().all() and frame["upper"].isna().all():
            return None
        columns, outside = ["lower", "estimate", "upper"], np.zeros(len(frame))
        columns += ["share_lower", "share", "share_upper"] if "share" in frame else []
        for lower, value, upper in frame[columns].to_numpy().T.reshape(-1, 3, len(frame)):
            outside = np.fmax(outside, np.fmax(lower - value, value - upper) / np.maximum(np.abs(value), 1.0))
        if not (count := int((outside > ROUNDING).sum())):
            return Finding("pass", "Every interval holds its estimate.", 0, 0)
        cells = worst(frame[[*result.keys, *columns]], outside, outside > ROUNDING)
        message = (
            f"The estimate lies outside its own interval in {counted(count, 'cell')}: "
            f"{named(evidence, cells, count)}. The intervals may describe the figures before benchmarking."
        )
        return Finding("fail", message, count, 0, cells)
