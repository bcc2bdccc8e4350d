"""Direct estimates from a table: bare counts of respondents, or published figures with their errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray, divide, group_sums, to_shares
from arealis.stats.survey.direct import Basis, DirectEstimates, binomial_variance
from arealis.stats.survey.domains import Domains
from arealis.stats.survey.first_stage import codes_of, pairs
from arealis_schemas.errors import InputError
from arealis_schemas.joint_errors import JointErrors
from arealis_schemas.validation import rows_of
from arealis_schemas.wording import counted

# Published shares are rounded, so their sum may miss 1 by this much.
_SHARE_ROUNDING = 0.03
# A cell's published variance counts as much as its domain's once it rests on this many expected cases.
_CASES = 5
# These columns divide a table into parts that each have shares of their own.
_PART_COLUMNS = ("area", "group", "period", "indicator")


@dataclass(frozen=True)
class TableDomains(Domains):
    """A table may be finer than the domains, as when it has groups. Its parts are then pooled."""

    figure: str
    """The column of figures: `count` or `share`."""
    given_variance: FloatArray | None
    given_effect: FloatArray | None

    @cached_property
    def _parts(self) -> tuple[IntArray, IntArray]:
        """Each row's part, and each part's domain."""
        member, part = pairs(self.codes, np.zeros_like(self.codes))
        for name in _PART_COLUMNS:
            if name in self.rows and name not in (axis.name for axis in self.axes):
                member, part = pairs(part, codes_of(self.rows[name]))
        return part, self.codes[member]

    def shares(self, categories: Labels) -> DirectEstimates:
        (part, domain), width = self._parts, len(categories)
        cells = part * width + categories.codes(self.rows[categories.name], input=self.input)

        def table(values: FloatArray) -> FloatArray:
            return group_sums(cells, values, len(domain) * width).reshape(-1, width)

        variance = None if self.given_variance is None else table(self.given_variance)
        return self._estimates(table(self.rows[self.figure].to_numpy()), variance, width)

    def proportions(self, y: FloatArray | None = None) -> DirectEstimates:
        if self.figure == "count" and "total" not in self.rows:
            raise InputError('Column "count" needs the column "total" beside it.', input=self.input)
        count = self.rows[self.figure].to_numpy()
        total = self.rows["total"].to_numpy() if self.figure == "count" else np.ones(len(count))
        if (over := count > total).any():
            raise InputError(
                f"The count is above the total in {counted(int(over.sum()), 'row')}: "
                f"{rows_of(self.rows['count'][over].sort_index())}.",
                "`count` is the part of `total` that has the characteristic. Check that the two are not "
                "swapped.",
                input=self.input,
            )
        part, domain = self._parts
        variance = self.given_variance
        if variance is not None:
            variance = group_sums(part, np.column_stack([variance, variance]), len(domain))
        return self._estimates(
            group_sums(part, np.column_stack([count, total - count]), len(domain)), variance, 1
        )

    def _estimates(self, figures: FloatArray, variance: FloatArray | None, shown: int) -> DirectEstimates:
        """Estimate from (parts, categories) figures that fill each part. Keep the first `shown` columns."""
        part, domain = self._parts
        mass, shares, warnings = figures.sum(axis=1), to_shares(figures), list[str]()
        if not mass.any():
            raise InputError("Nobody was sampled: every value is 0.", "Check the columns.", input=self.input)
        basis: Basis = "assumed" if self.given_effect is None else "given"
        if variance is None:
            effect = np.ones(len(part)) if self.given_effect is None else self.given_effect
            sizes = (mass * np.bincount(part) / np.bincount(part, effect))[:, None] * np.ones_like(shares)
        else:
            basis = "published"
            if self.figure == "share":
                self._require_whole(mass)
            else:
                variance = divide(variance, mass[:, None] ** 2)
            common, sizes = self._published_sizes(shares, variance, warnings)
            # Shares do not say how large a part is, so its sample stands in.
            mass = common if self.figure == "share" else mass

        def summed(values: FloatArray) -> FloatArray:
            return group_sums(domain, values, len(self))

        weight_sum = summed(mass)
        weight, sampled = divide(mass, weight_sum[domain])[:, None], (weight_sum > 0)[:, None]
        estimate = np.where(sampled, summed(weight * shares), np.nan).clip(0, 1)
        # Kish's formula, for a domain made of parts that each have their own precision.
        size = divide(1, summed(divide(weight**2, sizes)))
        single = np.bincount(domain, minlength=len(self))[domain] == 1
        size[domain[single]] = sizes[single]
        spread = estimate * (1 - estimate)
        own = divide(spread, size, np.nan) if variance is None else summed(weight**2 * variance)
        own, smoothed = np.where(sampled, own, np.nan), binomial_variance(estimate, size)

        def errors() -> JointErrors:
            """Shares of one domain are correlated as in a multinomial sample."""
            p = np.nan_to_num(estimate[:, :shown])
            multinomial = JointErrors.blocks(p[:, :, None] * (np.eye(shown) - p[:, None, :]))
            return multinomial.with_rmse(np.sqrt(np.nan_to_num(own[:, :shown])))

        def cells(values: np.ndarray) -> np.ndarray:
            return values[:, :shown].reshape(*self.shape, shown)

        respondents = (weight_sum if variance is None else np.full(len(self), np.nan)).reshape(self.shape)
        return DirectEstimates(
            estimate=cells(estimate),
            design_variance=cells(own),
            variance=cells(np.where(own == 0, smoothed, own)),
            pooled=cells(own == 0),
            smoothed_variance=cells(smoothed),
            effective_size=cells(size),
            respondents=respondents,
            kish_size=respondents,
            weight_sum=weight_sum.reshape(self.shape),
            degrees=np.full(self.shape, np.inf),
            correction=np.ones(self.shape),
            basis=basis,
            warnings=tuple(warnings),
            errors=errors,
        )

    def _listing_parts(self, chosen: np.ndarray) -> tuple[str, str]:
        domains = np.bincount(self._parts[1][chosen], minlength=len(self)) > 0
        return counted(int(domains.sum()), "area"), self.listing(domains)

    def _require_whole(self, sums: FloatArray) -> None:
        if (wrong := (sums > 0) & (np.abs(sums - 1) > _SHARE_ROUNDING)).any():
            raise InputError(
                f"Shares do not sum to 1 in {self._listing_parts(wrong)[1]} ({sums[wrong][0]:.3g}).",
                "Give every category's share of its area, or of its group within the area.",
                input=self.input,
            )

    def _published_sizes(
        self, shares: FloatArray, variance: FloatArray, warnings: list[str]
    ) -> tuple[FloatArray, FloatArray]:
        """Return each part's effective size, and each cell's.

        A rare cell's own variance is smallest just where its share came out too low, so it counts only as
        far as it rests on enough cases.
        """
        spread = shares * (1 - shares)
        measured = (spread > 0) & (variance > 0)
        common = divide((spread * measured).sum(axis=1), (variance * measured).sum(axis=1))
        if (unknown := shares.any(axis=1) & (common == 0)).any():
            if not common.any():
                raise InputError("Every variance is 0.", "Give the sampling variances.", input=self.input)
            common[unknown] = common[common > 0].min()
            number, names = self._listing_parts(unknown)
            warnings.append(
                f"The survey's variances show no sample size for {number}, so the smallest of the others "
                f"stands in: {names}."
            )
        cases = common[:, None] * spread * measured
        own = cases / (cases + _CASES)
        return common, divide(1, own * divide(variance, spread) + divide(1 - own, common[:, None]))
