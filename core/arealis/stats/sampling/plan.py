"""One sampling plan for every study: stratified, in two stages, weighted, informative and rotating."""

import numpy as np
import pandas as pd
from pydantic import Field

from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray, divide, to_shares
from arealis.stats.sampling.selection import (
    categories_at,
    draw_by_size,
    draw_within,
    leaders,
    normal_scores,
    places,
)
from arealis_schemas.errors import InputError
from arealis_schemas.options import Options

# Strata are formed from a frame's rough knowledge, which explains about this much of an outcome's variance.
_BETWEEN_STRATA = 0.1
# A cluster that the plan forms holds this many times the units that are sampled from it.
_CLUSTER_POPULATION = 4


class SamplingPlan(Options):
    """How a survey is drawn within each area. The default is a simple random sample."""

    cluster_size: int = Field(1, ge=1, description="The respondents in each sampled cluster.")
    intraclass_correlation: float = Field(
        0.1, ge=0, lt=1, description="How alike the members of a cluster are, beyond sharing an area."
    )
    strata: int = Field(1, ge=1, le=100, description="The strata in each area. They differ a little.")
    oversampling: float = Field(
        1.0, gt=0, description="The last stratum's sampling rate over the first's, which makes weights vary."
    )
    informative: float = Field(
        0.0,
        ge=-3,
        le=3,
        description="How far selection depends on the outcome: the log of the relative chance, for each "
        "standard deviation, or for the last category against the middle. The weights correct for it.",
    )
    waves: int = Field(1, ge=1, description="For a rotating panel: the periods for which a cluster stays.")
    persistence: float = Field(
        0.9, ge=0, le=1, description="The correlation of a respondent's answers in successive waves."
    )

    @property
    def is_simple(self) -> bool:
        """Whether each area has a simple random sample, which bare counts describe in full."""
        return (self.cluster_size, self.strata, self.informative, self.waves) == (1, 1, 0, 1)

    def _draws(self, sizes: IntArray, size: int) -> IntArray:
        """Share the areas' samples among their strata, and return each stratum's number of draws."""
        rates = self.oversampling ** np.linspace(0, 1, self.strata)
        draws = np.rint(np.outer(sizes, rates / rates.sum()) / size)
        return np.asarray(np.maximum(draws, 1) * (sizes > 0)[:, None], dtype=np.int64).ravel()

    def from_units(
        self,
        area: IntArray,
        sizes: IntArray,
        outcome: FloatArray,
        rng: np.random.Generator,
        cluster: IntArray | None = None,
    ) -> pd.DataFrame:
        """Sample about `sizes[d]` units from each area d of a population, without replacement.

        The result has `weight`, and `stratum` and `cluster` where the plan has them. Its index holds the
        units' positions. Strata, and clusters unless the population's own are given, are formed from units
        with similar values of `outcome`.
        """
        if self.waves > 1:
            raise InputError("`waves` needs a population with periods.", "Leave it out of `sampling`.")
        if self.is_simple and cluster is None:
            chosen = draw_within(area, sizes, rng)
            return pd.DataFrame({"weight": np.bincount(area)[area[chosen]] / sizes[area[chosen]]}, chosen)
        score = normal_scores(area, outcome, rng)
        stratum = area * self.strata
        if cluster is None:
            stratum += _similar(area, score, _BETWEEN_STRATA, np.full(len(sizes), self.strata), rng)
        elif self.strata > 1:
            raise InputError("The population's own clusters cannot be divided among `strata`.")
        draws = self._draws(sizes, self.cluster_size)
        if cluster is None and self.cluster_size == 1:
            group, take, first_weight = stratum, draws, np.ones(len(draws))
        else:
            if cluster is None:
                units = np.bincount(stratum, minlength=len(draws))
                formed = np.maximum(units // (_CLUSTER_POPULATION * self.cluster_size), draws).clip(1)
                within = normal_scores(stratum, outcome, rng)
                cluster = _similar(stratum, within, self.intraclass_correlation, formed, rng)
            _, member, group = np.unique(
                stratum * (cluster.max() + 1) + cluster, return_index=True, return_inverse=True
            )
            home, take = stratum[member], np.zeros(len(member), dtype=np.int64)
            take[draw_within(home, draws, rng)] = self.cluster_size
            first_weight = np.maximum(divide(np.bincount(home, minlength=len(draws)), draws), 1)[home]
        chosen, chance = draw_by_size(group, take, np.exp(self.informative * score), rng)
        design = self._design(stratum[chosen], None if cluster is None else group[chosen])
        return pd.DataFrame({**design, "weight": first_weight[group[chosen]] / chance}, chosen)

    def from_counts(
        self, counts: FloatArray, sizes: IntArray, rng: np.random.Generator, *axes: Labels
    ) -> pd.DataFrame:
        """Sample about `sizes[d]` persons from each area d of a table of counts, with replacement.

        `counts` is (areas, categories) or (areas, periods, categories), and `axes` are its labels. The result
        has a row for each respondent and period: those labels, `weight`, and `stratum` and `cluster` where
        the plan has them. A cluster keeps its label for as long as it is in the panel.
        """
        table = counts.reshape(len(counts), -1, counts.shape[-1])
        periods, draws = table.shape[1], self._draws(np.asarray(sizes), self.cluster_size)
        # A slot is a place in the sample, which one cluster after another fills.
        slot = np.repeat(np.arange(draws.sum()), self.cluster_size)
        stratum = np.repeat(np.arange(len(draws)), draws)[slot]
        turn = (np.arange(periods)[:, None] + slot % self.waves) // self.waves
        leader, uniform = leaders(slot, self.intraclass_correlation, rng), rng.random(turn.shape)
        for now in range(1, periods):
            stays = (turn[now] == turn[now - 1]) & (rng.random(len(slot)) < self.persistence)
            uniform[now, stays] = uniform[now - 1, stays]
        period, respondent = np.indices(turn.shape).reshape(2, -1)
        stratum = stratum[respondent]
        area = stratum // self.strata
        shares, position = to_shares(table)[area, period], np.linspace(-1, 1, table.shape[2])
        if self.strata > 1:
            tilt = np.linspace(-1, 1, self.strata)[stratum % self.strata, None] * _BETWEEN_STRATA**0.5
            shares = shares * (1 + tilt * (position - (shares @ position)[:, None]))
        rate = np.exp(self.informative * position)
        category = categories_at(to_shares(shares * rate), uniform[:, leader].ravel())
        population = table.sum(axis=2)[area, period] / self.strata
        weight = population / (draws[stratum] * self.cluster_size) * (shares @ rate) / rate[category]
        codes: list[np.ndarray] = [area, category] if counts.ndim == 2 else [area, period, category]
        clustered = self.cluster_size > 1 or self.waves > 1
        cluster = (slot * (periods + 1) + turn).ravel() if clustered else None
        labels = {axis.name: axis.index.take(at) for axis, at in zip(axes, codes, strict=True)}
        records = pd.DataFrame({**labels, **self._design(stratum, cluster), "weight": weight})
        return records.take(np.flatnonzero(weight > 0)).reset_index(drop=True)

    def _design(self, stratum: IntArray, cluster: IntArray | None) -> dict[str, pd.Index]:
        columns = {"stratum": stratum if self.strata > 1 or cluster is not None else None, "cluster": cluster}
        return {name: _as_labels(codes) for name, codes in columns.items() if codes is not None}


def _as_labels(codes: IntArray) -> pd.Index:
    distinct, at = np.unique(codes, return_inverse=True)
    return pd.Index(distinct + 1).astype("str").take(at)


def _similar(
    group: IntArray, score: FloatArray, correlation: float, parts: IntArray, rng: np.random.Generator
) -> IntArray:
    """Cut each group into equal `parts`, which explain about `correlation` of the scores' variance."""
    key = np.sqrt(correlation) * score + np.sqrt(1 - correlation) * rng.standard_normal(len(score))
    return np.asarray(places(group, np.lexsort((key, group))) * parts[group] // np.bincount(group)[group])
