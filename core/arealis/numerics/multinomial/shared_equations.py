"""The mixed model's equations for effects that areas share, solved without forming their matrix.

With Z the map from standard effects u to log shares, and P̃ the working precision once the coefficients are
integrated out, the equations are (I + Z'P̃Z) u = Z'P̃z. Tables are (n, categories, areas). Effects are
(units, n · categories), so that a sparse product passes over each row once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from arealis.numerics.arrays import FloatArray
from arealis.numerics.multinomial.design import MultinomialDesign
from arealis.numerics.multinomial.working import WorkingModel

# Tables are solved together up to this many cells, which bounds the memory.
_BATCH_CELLS = 700_000
_MOST_ITERATIONS = 1000
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class AreaMap:
    """An (areas, units) matrix that takes one effect for each unit to the areas, as a product of factors."""

    name: str
    factors: tuple[sparse.csr_array | FloatArray, ...]
    reach: FloatArray
    """(areas,): each row's squared length, which is the variance that the area receives."""

    @classmethod
    def of(cls, name: str, *factors: sparse.csr_array) -> Self:
        """Return the product of sparse factors, with every row that is not empty scaled to length 1."""
        squares = []
        for first in range(0, factors[0].shape[0], _ROWS_AT_ONCE):
            rows = factors[0][first : first + _ROWS_AT_ONCE]
            for factor in factors[1:]:
                rows = rows @ factor
            squares.append(rows.power(2).sum(axis=1))
        lengths = np.sqrt(np.concatenate(squares))
        scaled = sparse.csr_array(sparse.diags_array(1 / np.where(lengths > 0, lengths, 1.0)) @ factors[0])
        return cls(name, (scaled, *factors[1:]), 1.0 * (lengths > 0))


@dataclass(frozen=True)
class SharedTerms:
    """All maps together: Z u = scale ∘ Σ_t weights_t · map_t · u_t."""

    maps: tuple[AreaMap, ...]
    transposed: tuple[tuple[sparse.csc_array | FloatArray, ...], ...]
    scale: FloatArray
    """(categories, areas)."""
    weights: FloatArray

    @classmethod
    def of(cls, maps: Sequence[AreaMap], scale: FloatArray) -> Self:
        """Return the terms, each with a variance of 1."""
        transposed = tuple(tuple(factor.T for factor in one.factors) for one in maps)
        return cls(tuple(maps), transposed, np.ascontiguousarray(scale), np.ones(len(maps)))

    def scaled(self, variances: FloatArray) -> Self:
        """Return the terms with these variances."""
        return replace(self, weights=np.sqrt(variances))

    @property
    def units(self) -> list[int]:
        """How many effects each term has for one category."""
        return [one.factors[-1].shape[1] for one in self.maps]

    def batches(self, count: int) -> Iterator[int]:
        """Split `count` tables into numbers that can be held at once."""
        most = max(1, _BATCH_CELLS // self.scale.size)
        return (min(most, count - done) for done in range(0, count, most))

    def standard(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw standard effects for `count` tables."""
        return rng.standard_normal((sum(self.units), count * len(self.scale)))

    def spread(self, effects: FloatArray) -> FloatArray:
        """Return Z u."""
        parts = self._parts(effects)
        total = next(parts)
        for part in parts:
            total += part
        return self._as_tables(total)

    def each(self, effects: FloatArray) -> FloatArray:
        """Return each term's part of Z u, for one table: (terms, categories, areas)."""
        return np.concatenate([self._as_tables(part) for part in self._parts(effects)])

    def gather(self, tables: FloatArray) -> FloatArray:
        """Return Z' tables."""
        columns = np.ascontiguousarray((tables * self.scale).reshape(-1, self.scale.shape[1]).T)
        gathered = np.empty((sum(self.units), columns.shape[1]))
        for factors, weight, out in zip(self.transposed, self.weights, self._split(gathered), strict=True):
            part = columns
            for factor in factors:
                part = factor @ part
            np.multiply(part, weight, out=out)
        return gathered

    def diagonal(self, precisions: FloatArray) -> FloatArray:
        """Return about the diagonal of Z' diag(precisions) Z, (units, categories), to precondition with.

        A product of factors smooths over neighbours, and its effects are better left unscaled.
        """
        columns = (precisions * self.scale**2).T
        return np.concatenate(
            [
                weight**2 * (factors[0] ** 2 @ columns) * (len(factors) == 1)
                for factors, weight in zip(self.transposed, self.weights, strict=True)
            ]
        )

    def traces(self, cells: FloatArray, effects: FloatArray) -> FloatArray:
        """Return each term's sum over its squared entries, times their cell's and their effect's weight."""
        sums = [
            (one.factors[0] ** 2 @ part * cells.T).sum()
            if len(one.factors) == 1
            else (cells @ one.reach).sum()
            for one, part in zip(self.maps, self._split(effects), strict=True)
        ]
        return np.asarray(self.weights**2 * sums)

    def squares(self, effects: FloatArray) -> FloatArray:
        """Return each table's sum of squared effects in each term, (n, terms)."""
        return np.stack([self.dot(part, part) for part in self._split(effects)], axis=1)

    def dot(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Return the product of two sets of effects for each table, (n,)."""
        return np.asarray(np.einsum("uj,uj->j", first, second).reshape(-1, len(self.scale)).sum(axis=1))

    def _split(self, effects: FloatArray) -> list[FloatArray]:
        return np.split(effects, np.cumsum(self.units)[:-1])

    def _parts(self, effects: FloatArray) -> Iterator[FloatArray]:
        for one, weight, part in zip(self.maps, self.weights, self._split(effects), strict=True):
            product = weight * part
            for factor in reversed(one.factors):
                product = factor @ product
            yield product

    def _as_tables(self, columns: FloatArray) -> FloatArray:
        return np.multiply(columns.T.reshape(-1, *self.scale.shape), self.scale, order="C")


@dataclass(frozen=True)
class SimulatedSurveys:
    """What the fit makes of surveys that are drawn from its own working model."""

    errors: FloatArray
    """(n, categories, areas): of the coefficients' and the shared effects' part of the log shares."""
    squares: FloatArray
    """(n, terms): the sums of the squared fitted effects."""
    confounding: FloatArray
    """(n, coefficients): the errors that the shared effects pass on to the coefficients."""


@dataclass(frozen=True)
class SharedEquations:
    """The equations at one linearisation."""

    model: WorkingModel
    design: MultinomialDesign
    prior_variances: FloatArray
    covariance: FloatArray
    """Of the coefficients, were the shared effects known."""
    terms: SharedTerms
    preconditioner: FloatArray

    @classmethod
    def of(
        cls, model: WorkingModel, design: MultinomialDesign, prior_variances: FloatArray, terms: SharedTerms
    ) -> Self:
        """Set up the equations for one table."""
        information = design.information(model.weights, model.mix)[0] + np.diag(1 / prior_variances)
        preconditioner = 1 / (1 + terms.diagonal((model.weights * (1 - model.mix))[0]))
        return cls(model, design, prior_variances, np.linalg.inv(information), terms, preconditioner)

    def coefficients(self, weighted: FloatArray) -> FloatArray:
        """Return the coefficients that best fit z, given Pz."""
        return np.asarray(self.design.project(weighted) @ self.covariance)

    def right_side(self, weighted: FloatArray) -> FloatArray:
        """Return Z'P̃z, given Pz."""
        return self.terms.gather(self._unexplained(weighted))

    def solve(self, right: FloatArray, tolerance: float, start: FloatArray | None = None) -> FloatArray:
        """Solve by preconditioned conjugate gradients, until every residual has shrunk by `tolerance`."""
        dot, categories = self.terms.dot, len(self.terms.scale)
        scaling = np.tile(self.preconditioner, right.shape[1] // categories)
        goal = tolerance**2 * dot(right, right * scaling)
        solution = np.zeros(right.shape) if start is None else start.copy()
        residual = right.copy() if start is None else right - self._times(start)
        direction = residual * scaling
        size = dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if not (size > goal).any():
                break
            product = self._times(direction)
            length = np.repeat(size / np.maximum(dot(direction, product), 1e-300), categories)
            product *= length
            residual -= product
            solution += np.multiply(direction, length, out=product)
            np.multiply(residual, scaling, out=product)
            size, before = dot(residual, product), size
            direction *= np.repeat(size / np.maximum(before, 1e-300), categories)
            direction += product
        return solution

    def gram(self, tables: FloatArray, tolerance: float) -> FloatArray:
        """Return the products of the tables with each other under the whole model's precision.

        In this form the matrix is positive, and its error is of second order in that of the solution.
        """
        categories, done, left, fitted = len(self.terms.scale), 0, [], []
        for count in self.terms.batches(len(tables)):
            part, done = tables[done : done + count], done + count
            effects = self.solve(self.right_side(self.model.precision(part)), tolerance)
            left.append(part - self.terms.spread(effects))
            fitted.append(effects.reshape(-1, count, categories).transpose(1, 0, 2).reshape(count, -1))
        rest, standard = np.concatenate(left), np.concatenate(fitted)
        weighted = self._unexplained(self.model.precision(rest))
        return np.asarray(rest.reshape(done, -1) @ weighted.reshape(done, -1).T + standard @ standard.T)

    def simulate(self, count: int, tolerance: float) -> SimulatedSurveys:
        """Fit `count` simulated surveys. They use the same random numbers each time."""
        rng, model, terms = np.random.default_rng(0), self.model, self.terms
        errors, squares, confounding = np.empty((count, *terms.scale.shape)), [], []
        done = 0
        for n in terms.batches(count):
            true = terms.standard(rng, n)
            noise = np.sqrt(model.weights) * rng.standard_normal((n, *terms.scale.shape))
            noise -= model.mix * noise.sum(axis=1, keepdims=True)
            prior = rng.standard_normal((n, len(self.covariance))) / np.sqrt(self.prior_variances)
            missed = self.coefficients(noise) + prior @ self.covariance
            noise -= model.precision(self.design.linear(missed))
            weighted = self._unexplained(model.precision(terms.spread(true))) + noise
            fitted = self.solve(terms.gather(weighted), tolerance)
            shared = terms.spread(fitted - true)
            confounding.append(self.coefficients(model.precision(shared)))
            errors[done : done + n] = shared + self.design.linear(missed - confounding[-1])
            squares.append(terms.squares(fitted))
            done += n
        return SimulatedSurveys(errors, np.concatenate(squares), np.concatenate(confounding))

    def _unexplained(self, weighted: FloatArray) -> FloatArray:
        return np.asarray(weighted - self.model.precision(self.design.linear(self.coefficients(weighted))))

    def _times(self, effects: FloatArray) -> FloatArray:
        product = self.right_side(self.model.precision(self.terms.spread(effects)))
        product += effects
        return product
