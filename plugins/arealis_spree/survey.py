"""A survey in any of its three forms, as effective counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import InputError, Labels, Problems, counted, listing
from arealis.numerics import BoolArray, FloatArray, IntArray, divide, effective_sizes, group_sums, to_shares

# Published shares are rounded, so their sum may miss 1 by this much.
_SHARE_ROUNDING = 0.03


@dataclass(frozen=True)
class Survey:
    """Counts that a simple random sample would need to be as precise, and the direct estimates."""

    counts: FloatArray
    """(groups, areas, categories)."""
    direct: FloatArray
    """(areas, categories): shares, NaN where unsampled."""
    direct_variances: FloatArray
    sample_sizes: FloatArray
    """(areas,): the effective sizes behind `direct`."""

    @property
    def sampled(self) -> BoolArray:
        """(areas,)."""
        return self.sample_sizes > 0


@dataclass(frozen=True)
class _Rows:
    """Where each row of the survey belongs. A stratum is one group of one area."""

    strata: IntArray
    categories: IntArray
    shape: tuple[int, int, int]

    def table(self, values: FloatArray) -> FloatArray:
        cells = self.strata * self.shape[2] + self.categories
        return group_sums(cells, values, int(np.prod(self.shape))).reshape(self.shape)


def read_survey(
    frame: pd.DataFrame, areas: Labels, categories: Labels, groups: Labels | None, warnings: list[str]
) -> Survey:
    """Read the survey. Its `group` column is pooled where the proxy has no `groups`."""
    with Problems() as problems:
        with problems.caught():
            _check_form(frame)
        with problems.caught():
            area_codes = areas.codes(frame["area"], input="survey")
        with problems.caught():
            category_codes = categories.codes(frame["category"], input="survey")
        own = groups or (Labels(frame["group"], source="survey") if "group" in frame else None)
        group_codes = own.codes(frame["group"], input="survey") if own else 0
    shape = (len(own) if own else 1, len(areas), len(categories))
    rows = _Rows(group_codes * len(areas) + area_codes, category_codes, shape)

    effects = np.ones((*shape[:2], 1))
    if "design_effect" in frame:
        summed, listed = (
            rows.table(v).sum(axis=2, keepdims=True)
            for v in (frame["design_effect"].to_numpy(), np.ones(len(frame)))
        )
        effects = divide(summed, listed, 1.0)
    if "share" in frame:
        counts = weighted = _from_shares(frame, rows, areas, warnings)
    elif "weight" in frame:
        weights = frame["weight"].to_numpy()
        weighted = rows.table(weights)
        kish = effective_sizes(rows.strata, weights, shape[0] * shape[1]).reshape(effects.shape)
        counts = to_shares(weighted) * kish / effects
    else:
        weighted = rows.table(frame["count"].to_numpy())
        counts = weighted / effects
    if not counts.any():
        raise InputError("Nobody was sampled: every value is 0.", "Check the file's columns.", input="survey")

    # Kish's formula again, for an area made up of groups that each have their own precision.
    mass, sizes = weighted.sum(axis=2), counts.sum(axis=2)
    sample_sizes = divide(mass.sum(axis=0) ** 2, divide(mass**2, sizes).sum(axis=0))
    direct = to_shares(weighted.sum(axis=0))
    given = rows.table(frame["variance"].to_numpy())[0] if "share" in frame and not own else None
    unsampled = np.where(sample_sizes > 0, 0.0, np.nan)[:, None]
    return Survey(
        counts if groups else _pooled(counts, direct, sample_sizes),
        direct + unsampled,
        _direct_variances(direct, sample_sizes[:, None], given) + unsampled,
        sample_sizes,
    )


def _pooled(counts: FloatArray, direct: FloatArray, sample_sizes: FloatArray) -> FloatArray:
    return counts if len(counts) == 1 else (direct * sample_sizes[:, None])[None]


def _check_form(frame: pd.DataFrame) -> None:
    forms = [name for name in ("count", "weight", "share") if name in frame]
    remedy = "Give `count`; or `weight`, with a row for each respondent; or `share` and `variance`."
    if len(forms) != 1:
        found = (
            f"has {' and '.join(forms)}, but can use only one" if forms else "has no count, weight or share"
        )
        raise InputError(f"The survey {found}.", remedy, input="survey")
    if forms == ["share"] and "variance" not in frame:
        raise InputError('The survey has shares but no column "variance".', remedy, input="survey")
    if forms != ["share"] and "variance" in frame:
        raise InputError(
            f'Column "variance" goes with shares, and cannot be used with "{forms[0]}".',
            remedy,
            input="survey",
        )
    if forms == ["share"] and "design_effect" in frame:
        raise InputError(
            "The variances of shares already allow for the design.",
            'Leave "design_effect" out.',
            input="survey",
        )


def _from_shares(frame: pd.DataFrame, rows: _Rows, areas: Labels, warnings: list[str]) -> FloatArray:
    """Return counts whose multinomial variances have the same sum as the given ones.

    Scoring on these counts is IWLS on the centred-log link. A single cell's estimated variance is no
    weight: it is smallest just where the share came out too low.
    """
    shares, variances = (rows.table(frame[name].to_numpy()) for name in ("share", "variance"))
    sums = shares.sum(axis=2)
    if (wrong := (sums > 0) & (np.abs(sums - 1) > _SHARE_ROUNDING)).any():
        shown = (f"{areas.index[a]} ({sums[g, a]:.3g})" for g, a in np.argwhere(wrong))
        raise InputError(
            f"Shares do not sum to 1 in {listing(shown, int(wrong.sum()))}.",
            "Give every category's share of its area, or of its group within the area.",
            input="survey",
        )
    shares = to_shares(shares)
    sizes = divide((shares * (1 - shares)).sum(axis=2), (variances * (shares > 0)).sum(axis=2))
    if (unknown := (sums > 0) & (sizes == 0)).any():
        if not sizes.any():
            raise InputError("Every variance is 0.", "Give the shares' sampling variances.", input="survey")
        sizes[unknown] = sizes[sizes > 0].min()
        chosen = np.flatnonzero(unknown.any(axis=0))
        warnings.append(
            f"The survey's variances show no sample size for {counted(len(chosen), 'area')}, "
            f"so the smallest of the others stands in: {areas.listing(chosen)}."
        )
    return np.asarray(shares * sizes[..., None])


def _direct_variances(shares: FloatArray, sizes: FloatArray, given: FloatArray | None) -> FloatArray:
    """Return the shares' variances. One of 0 would claim certainty, so half a respondent is added there."""
    variances = divide(shares * (1 - shares), sizes) if given is None else given
    smoothed = (shares * sizes + 0.5) / (sizes + 1)
    return np.where(variances > 0, variances, divide(smoothed * (1 - smoothed), sizes))
