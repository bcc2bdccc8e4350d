"""Hand-made results, and a check's finding on them."""

import numpy as np
import pandas as pd

import arealis


def result(estimate, rmse=1.0, *, measure="mean", keys=("area",), about=None, **columns):
    """Areas are A0, A1, ... unless given. `about` holds the result's other fields."""
    frame = pd.DataFrame({"estimate": np.asarray(estimate, dtype=float), "rmse": rmse, "sampled": True})
    frame = frame.assign(
        area=[f"A{n}" for n in range(len(frame))],
        lower=frame["estimate"] - 1.96 * frame["rmse"],
        upper=frame["estimate"] + 1.96 * frame["rmse"],
        cv=frame["rmse"] / frame["estimate"].abs(),
    )
    return arealis.Result(frame.assign(**columns), keys, measure, **(about or {}))


def evidence(result, *, tables=None, geography=None, earlier=None, outside=None):
    fit = arealis.Fit(None, tables or {}, arealis.Options(), arealis.Context(), result)
    return arealis.Evidence("step", fit, geography or arealis.Geography(), earlier, outside, 0.05)


def judged(name, given, **options):
    check = arealis.installed_plugins().checks[name]
    return check.assess(
        given if isinstance(given, arealis.Evidence) else evidence(given), check.options(**options)
    )
