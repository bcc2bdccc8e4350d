"""The check of sex ratios by age, which is Baffour and others' evidence that a census failed locally."""

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat
from scipy.special import ndtri

from arealis import Check, Evidence, Finding, Options, counted, listing
from arealis_coverage.groups import sex_and_age
from arealis_coverage.options import CELL_KEYS

# With fewer areas, their spread says too little of how far real sex ratios differ.
_FEWEST_AREAS = 5
_FALSE_ALARMS = 0.01
_MAD_TO_SD = 1.4826


class SexRatioOptions(Options):
    """The thresholds of `sex-ratios`."""

    expected: dict[str, PositiveFloat] = Field(
        {},
        description="Males per female in all areas together, by age as the groups name it, such as "
        '`{ "20-24" = 1.02 }` from births, deaths and migration.',
    )
    tolerance: float = Field(
        0.03, gt=0, description="How far a ratio may differ, as a fraction, beyond its error."
    )


class SexRatios(Check[SexRatioOptions]):
    """Are the adjusted sex ratios plausible at each age?

    Censuses and coverage surveys both miss young men most, so too few men are the usual sign of an
    undercount that was not corrected. Each area is compared with the other areas, and all areas together
    with the `expected` ratios. Barracks, prisons and colleges also give unusual ratios.
    """

    name = "sex-ratios"
    options = SexRatioOptions

    def assess(self, evidence: Evidence, options: SexRatioOptions) -> Finding | None:
        if evidence.fit.result.keys != CELL_KEYS or "census" not in evidence.fit.result.estimates:
            return None
        ratios = _ratios(evidence)
        if ratios is None:
            message = "`expected` is not used: no groups are named by sex and age, like `M 20-24`."
            return Finding("warn", message) if options.expected else None
        if unknown := sorted(set(options.expected) - set(ratios["age"])):
            ages = listing(ratios["age"].unique())
            return Finding(
                "warn", f"`expected` has ages that the groups lack: {listing(unknown)}. Use {ages}."
            )
        judged = _with_references(ratios, options)
        if judged.empty:
            return None
        gap = np.abs(np.log(judged["ratio"] / judged["reference"]))
        allowed = np.log1p(options.tolerance) + ndtri(1 - _FALSE_ALARMS / 2 / len(judged)) * judged["sd"]
        odd = judged.assign(excess=gap / allowed).query("excess > 1").sort_values("excess", ascending=False)
        if odd.empty:
            message = f"None of {counted(len(judged), 'sex ratio')} by age is unusual."
            return Finding("pass", message, 0, 0, details=judged)
        shown = (f"{r.area} at {r.age} ({r.ratio:.2f} against {r.reference:.2f})" for r in odd.itertuples())
        return Finding(
            "warn",
            f"Males per female are unusual in {counted(len(odd), 'case')}: {listing(shown, len(odd))}. If no "
            'institution explains an area, try model = "local-effects". Too few men in all areas together '
            "suggest an `odds_ratio` above 1.",
            len(odd),
            0,
            cells=odd[["area", "group", "ratio", "reference", "census_ratio"]].reset_index(drop=True),
            details=judged,
        )


def _ratios(evidence: Evidence) -> pd.DataFrame | None:
    """Return males per female for each area and age, and for all areas (`Total`), with its log's variance.

    The sexes' errors are taken as independent. They share clusters, so that overstates the variance.
    """
    result = evidence.fit.result
    keys, sums = ["area", "group"], result.tables.get("sums")
    if sums is None:
        return None
    sums = sums[sums["level"].isin(["area", "all"]) & (sums["stratum"] == "Total")]
    census = (
        pd.concat([result.estimates, result.estimates.assign(area="Total")]).groupby(keys)["census"].sum()
    )
    parsed = {group: sex_and_age(group) for group in sums["group"].unique()}
    known = pd.DataFrame([(g, *p) for g, p in parsed.items() if p], columns=["group", "sex", "age"])
    table = sums.join(census, on=keys).merge(known.astype("str"), on="group").query("estimate > 0")
    # Equal populations of the two sexes still differ by chance.
    table = table.assign(variance=(table["rmse"] / table["estimate"]) ** 2 + 1 / table["estimate"])
    males, females = (table[table["sex"] == sex] for sex in "mf")
    pairs = males.merge(females, on=["level", "area", "age"], suffixes=("", "_f"))
    if pairs.empty:
        return None
    return pairs[["level", "area", "age", "group"]].assign(
        ratio=pairs["estimate"] / pairs["estimate_f"],
        census_ratio=pairs["census"] / pairs["census_f"],
        variance=pairs["variance"] + pairs["variance_f"],
    )


def _with_references(ratios: pd.DataFrame, options: SexRatioOptions) -> pd.DataFrame:
    """Return the ratios that can be judged, with their reference and the deviation `sd` of their log."""
    areas, whole = ratios[ratios["level"] == "area"], ratios[ratios["level"] == "all"]
    areas = areas[areas.groupby("age")["area"].transform("size") >= _FEWEST_AREAS]
    logs = pd.Series(np.log(areas["ratio"]))
    centre = logs.groupby(areas["age"]).transform("median")
    spread = _MAD_TO_SD * (logs - centre).abs().groupby(areas["age"]).transform("median")
    judged = [
        areas.assign(reference=np.exp(centre), sd=np.maximum(spread, np.sqrt(areas["variance"]))),
        whole.assign(reference=whole["age"].map(options.expected).astype(float), sd=whole["variance"] ** 0.5),
    ]
    return pd.concat(judged, ignore_index=True).dropna(subset=["reference", "sd"]).drop(columns="variance")
