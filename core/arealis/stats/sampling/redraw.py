"""New answers for a fitted survey's own records, which keep their weights, strata and clusters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics import FloatArray, IntArray, divide
from arealis.stats.sampling.selection import categories_at, leaders
from arealis.stats.survey.direct import DirectEstimates
from arealis.stats.survey.first_stage import pairs
from arealis.stats.survey.survey import Survey


@dataclass(frozen=True)
class FittedDesign:
    """The clusters of a survey's records, and how alike their members are."""

    cluster: IntArray | None
    correlation: FloatArray
    """(columns,): the intraclass correlation of each category or target."""

    @classmethod
    def of(cls, survey: Survey, domain: IntArray, direct: DirectEstimates) -> Self:
        """Find the correlation that gives `direct` its design effects. `domain` is `Domains.codes`."""
        cluster, weight = survey.cluster, survey.weight
        sizes = direct.effective_size.reshape(direct.respondents.size, -1)
        if cluster is None:
            return cls(None, np.zeros(sizes.shape[1]))
        record, piece = pairs(cluster, domain)
        together = np.bincount(domain[record], np.bincount(piece, weight) ** 2, len(sizes))
        mates = divide(together, np.bincount(domain, weight**2, len(sizes)), 1.0) - 1
        excess = divide(direct.kish_size.reshape(-1, 1), sizes, 1.0) - 1
        return cls(cluster, divide(excess.sum(axis=0), mates.sum()).clip(0, 0.99))

    def categories(self, shares: FloatArray, rng: np.random.Generator) -> IntArray:
        """Draw each record's category from its row of (records, categories) shares.

        All categories have one correlation: the mean of theirs, weighted by their variances.
        """
        uniform = rng.random(len(shares))
        if self.cluster is not None:
            spread = (shares * (1 - shares)).sum(axis=0)[: len(self.correlation)]
            common = float(divide(spread @ self.correlation, spread.sum()))
            uniform = uniform[leaders(self.cluster, common, rng)]
        return categories_at(shares, uniform)

    def errors(self, records: int, rng: np.random.Generator) -> FloatArray:
        """Draw (columns, records) standard normal errors, of which each cluster shares a part."""
        errors = rng.standard_normal((len(self.correlation), records))
        if self.cluster is None:
            return errors
        shared = rng.standard_normal((len(errors), self.cluster.max() + 1))[:, self.cluster]
        correlation = self.correlation[:, None]
        return np.asarray(np.sqrt(1 - correlation) * errors + np.sqrt(correlation) * shared)
