"""The variance of sums over domains, from the spread between first-stage draws.

    V = Σ_h (1 − f_h) · n_h/(n_h − 1) · Σ_j (t_hj − t̄_h)²

t_hj is draw j's part of the sum, which is 0 if it has no record in the domain (Särndal, Swensson and Wretman
1992, sections 4.6 and 10.3). The only draw of a stratum is measured from 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from arealis.numerics import FloatArray, IntArray, divide, group_sums, row_sums
from arealis.stats.survey.first_stage import FirstStage, pairs
from arealis_schemas.joint_errors import JointErrors

# Says only how much a small cluster's mean varies beside a large one's. Household surveys are near this.
_USUAL_CORRELATION = 0.1


@dataclass(frozen=True)
class Linearisation:
    """A piece is the records of one draw in one domain, and a part is those of one stratum in one domain."""

    stage: FirstStage
    domain: IntArray
    domains: int

    @cached_property
    def _pieces(self) -> tuple[IntArray, IntArray]:
        """A record of each piece, and each record's piece."""
        if not self.stage.clustered:
            return (np.arange(len(self.domain)),) * 2
        return pairs(self.stage.draw, self.domain)

    @cached_property
    def _parts(self) -> tuple[IntArray, IntArray, IntArray]:
        """Each piece's part, and each part's stratum and domain."""
        record = self._pieces[0]
        stratum, domain = self.stage.stratum[record], self.domain[record]
        member, part = pairs(stratum, domain)
        return part, stratum[member], domain[member]

    @cached_property
    def degrees(self) -> FloatArray:
        """Each domain's degrees of freedom: uncertain draws, less one for each stratum wholly in it."""
        part, stratum, domain = self._parts
        draws = np.bincount(part) * (self.stage.correction[stratum] > 0)
        whole = (draws == self.stage.draws[stratum]) & (draws > 1)
        spent = np.maximum(np.bincount(domain, whole, self.domains), 1)
        return np.asarray(np.maximum(np.bincount(domain, draws, self.domains) - spent, 0), dtype=float)

    def shortfall(self, share: FloatArray) -> FloatArray:
        """Return the part of its true size that the variance of each domain's mean has on average.

        Centring on the domain's own mean costs a draw, which n/(n − 1) of a larger stratum does not repay.
        It costs more where a few clusters have most of the records' `share` of the domain's weight.
        """
        part, stratum, domain = self._parts
        draws, in_stratum = np.bincount(part), self.stage.draws[stratum]
        repayment = in_stratum / np.maximum(in_stratum - 1, 1)
        if not self.stage.clustered:
            count = np.bincount(domain, draws, self.domains)
            repaid = np.bincount(domain, draws * repayment, self.domains)
            return np.minimum(divide(repaid * (count - 1), count**2), 1)
        piece = self._pieces[1]
        size = np.bincount(piece, share).astype(float)
        own = _USUAL_CORRELATION * size**2 + (1 - _USUAL_CORRELATION) * np.bincount(piece, share**2)
        true = np.bincount(domain[part], own, self.domains)

        def centred(variance: FloatArray, weight: FloatArray, home: IntArray) -> FloatArray:
            """The variance of a term less its weight times the sum of the domain's terms."""
            return variance * (1 - 2 * weight) + weight**2 * true[home]

        of_pieces = np.bincount(part, centred(own, size, domain[part]))
        of_parts = centred(group_sums(part, own, len(domain)), group_sums(part, size, len(domain)), domain)
        expected = repayment * (of_pieces - of_parts / in_stratum * (in_stratum > 1))
        return np.clip(divide(np.bincount(domain, expected, self.domains), true), 0, 1) * (self.degrees > 0)

    def cluster_size(self, weight: FloatArray) -> FloatArray:
        """Return each domain's weighted mean number of records in a draw (Gabler, Häder and Lahiri 1999)."""
        record, piece = self._pieces
        between = np.bincount(self.domain[record], np.bincount(piece, weight) ** 2, self.domains)
        return divide(between, np.bincount(self.domain, weight**2, self.domains), 1.0)

    @cached_property
    def multiplier(self) -> FloatArray:
        """(strata,): what the sum of squares is multiplied by."""
        stage = self.stage
        counted = ~(stage.lone & stage.averages_lone)
        return np.asarray(counted * stage.correction * stage.draws / np.maximum(stage.draws - 1, 1))

    @cached_property
    def inflation(self) -> FloatArray:
        """(domains,): the factor by which the other strata stand in for lone ones."""
        if not self.stage.averages_lone:
            return np.ones(self.domains)
        _, stratum, domain = self._parts
        strata, others = (np.bincount(domain, w, self.domains) for w in (None, ~self.stage.lone[stratum]))
        return divide(strata, others)

    def variance(self, terms: FloatArray) -> FloatArray:
        """Return the variance of each domain's sum of (columns, records) terms, as (columns, domains)."""
        piece, (part, stratum, domain) = self._pieces[1], self._parts
        totals = row_sums(terms, piece, len(part)) if self.stage.clustered else terms
        draws, present = self.stage.draws[stratum], np.bincount(part)
        centre = row_sums(totals, part, len(domain)) / draws * (draws > 1)
        squares = row_sums((totals - centre[:, part]) ** 2, part, len(domain)) + (draws - present) * centre**2
        # Draws that agree but for rounding must give exactly 0, by which an empty variance is recognised.
        squares[squares <= 1e-24 * row_sums(terms**2, part[piece], len(domain))] = 0
        return row_sums(squares * self.multiplier[stratum], domain, self.domains) * self.inflation

    def loadings(self, terms: FloatArray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return A (cells, draws) and B (cells, strata), such that the sums' covariance is AAᵀ − BBᵀ.

        Cells are in the order domain, then column.
        """
        stage, width = self.stage, len(terms)
        scaled = terms * np.sqrt(self.multiplier[stage.stratum] * self.inflation[self.domain])
        centring = np.sqrt((stage.draws > 1) / stage.draws)[stage.stratum]
        cells = (self.domain * width + np.arange(width)[:, None]).ravel()

        def summed(values: FloatArray, factor: IntArray, factors: int) -> sparse.csr_array:
            places = cells, np.tile(factor, width)
            return sparse.csr_array((values.ravel(), places), (self.domains * width, factors))

        return (
            summed(scaled, stage.draw, int(stage.draws.sum())),
            summed(scaled * centring, stage.stratum, len(stage.draws)),
        )

    def joint_errors(self, terms: FloatArray) -> JointErrors:
        """Return the sums' joint errors. Only draws and strata that cross domains need their own factors."""
        by_draw, by_stratum = self.loadings(terms)
        draw, stratum = self.stage.draw[self._pieces[0]], self._parts[1]
        draw_crosses = np.bincount(draw, minlength=by_draw.shape[1]) > 1
        stratum_crosses = np.bincount(stratum, minlength=by_stratum.shape[1]) > 1
        own, centre = by_draw[:, ~draw_crosses], by_stratum[:, ~stratum_crosses]
        errors = JointErrors.blocks(diagonal_blocks(own @ own.T - centre @ centre.T, len(terms)))
        if draw_crosses.any():
            errors += JointErrors.shared(by_draw[:, draw_crosses])
        if stratum_crosses.any():
            errors -= JointErrors.shared(by_stratum[:, stratum_crosses])
        return errors


def diagonal_blocks(matrix: Any, width: int) -> FloatArray:
    """Return the (blocks, width, width) entries of a block-diagonal matrix."""
    entries = sparse.coo_array(matrix)
    blocks = np.zeros((entries.shape[0] // width, width, width))
    blocks[entries.row // width, entries.row % width, entries.col % width] = entries.data
    return blocks
