"""The nested-error model of Battese, Harter and Fuller (1988): y = xβ + u + e, for one target at a time.

u is the area's effect and e the unit's error. An area's mean is predicted from the sampled units' own values
and from xβ̂ + û for the rest, with the MSE of Prasad and Rao (1990). Beyond those papers, u includes an effect
for each larger area, and the units count with the weights that `weights` describes, which makes the
predictor a pseudo-EBLUP like that of You and Rao (2002).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from arealis import JointErrors
from arealis.numerics import FloatArray, IntArray, divide
from arealis.numerics.mixed import UnitFit, UnitModel
from arealis.stats import NestedEffects
from arealis_unit_level.effects import Effects, coefficient_basis, zone_means, zone_model

# Beyond this, the errors of a target's categories would fill the memory, so they are left independent.
_MOST_LINKED_CATEGORIES = 20


@dataclass(frozen=True)
class ColumnFit:
    """The fit to one number or category. `fit` has one response, and `nested` any larger areas' effects."""

    model: UnitModel
    y: FloatArray
    fit: UnitFit
    nested: Effects | None = None

    @classmethod
    def of(
        cls, model: UnitModel, y: FloatArray, memberships: Mapping[str, IntArray], like: Effects | None = None
    ) -> Self:
        """Fit the model. The variances of the effects may be those of a fit `like` this one."""
        flat = model.fit(y[None])
        unit_variance = float(flat.unit_variance[0])
        exact = unit_variance < 1e-14 * y.var()
        if exact or NestedEffects.of(memberships, model.sample_size > 0) is None:
            return cls(model, y, flat)
        basis = coefficient_basis(model.x)
        zones = zone_model(*zone_means(model, basis, y, unit_variance), memberships)
        effects = Effects.fitted(zones, float(flat.area_variance[0]), like)
        fit = replace(
            flat,
            beta=(basis @ effects.beta)[None],
            beta_root=(basis @ effects.fit.coefficient_root)[None],
            area_variance=effects.fit.parameters,
            effects=effects.mean[None],
            shrinkage=effects.shrinkage[None],
        )
        return cls(model, y, fit, effects)

    @property
    def prediction(self) -> FloatArray:
        return np.asarray(self.model.predict(self.y[None], self.fit)[0])

    def errors(self) -> JointErrors:
        """Return the joint errors of the areas' means."""
        model, fit = self.model, self.fit
        loadings = model.loadings(fit)[0]
        if self.nested is None:
            own = model.mse(fit)[0] - (loadings**2).sum(axis=1)
            return JointErrors.independent(np.sqrt(own.clip(0))) + JointErrors.shared(loadings)
        nested = self.nested.fit
        effect = nested.own_errors().ravel()
        # As in the flat model, an unsampled area is known no better than any sampled one.
        effect = np.where(model.sample_size > 0, effect, effect.max())
        own = model.unseen**2 * effect + fit.unit_variance * model.unseen_scale / model.population**2
        lever = model.lever(fit)[0] @ coefficient_basis(model.x)
        shared = nested.shared_errors(model.unseen * (1 - fit.shrinkage[0]), lever)
        return JointErrors.independent(np.sqrt(own)) + shared


def joined_errors(columns: list[JointErrors], wholes: list[IntArray]) -> JointErrors:
    """Join the columns' errors into those of cells by area and then column.

    Each of `wholes` lists columns whose shares add up to 1, so that their errors add up to 0.
    """
    width, areas = len(columns), len(columns[0])
    errors = JointErrors.stacked(columns) if width > 1 else columns[0]
    deviation = np.sqrt(errors.variance()).reshape(width, areas).T
    source = np.arange(width * areas).reshape(width, areas).T
    cell = np.arange(width * areas).reshape(areas, width)
    linked = [whole for whole in wholes if len(whole) <= _MOST_LINKED_CATEGORIES]
    alone = np.setdiff1d(np.arange(width), np.concatenate([[], *linked]))
    parts = [(np.ones(areas * len(alone)), cell[:, alone].ravel(), source[:, alone].ravel())]
    for whole in linked:
        mixing, rows, sources = np.broadcast_arrays(
            _cancelling(deviation[:, whole]), cell[:, whole, None], source[:, None, whole]
        )
        parts.append((mixing.ravel(), rows.ravel(), sources.ravel()))
    values, rows, sources = map(np.concatenate, zip(*parts, strict=True))
    return errors.mapped(sparse.csr_array((values, (rows, sources)), (cell.size, cell.size)))


def _cancelling(deviation: FloatArray) -> FloatArray:
    """Return (areas, K, K) mixtures of K independent errors that keep their sizes and add up to 0."""
    loadings = deviation[:, :, None] * np.eye(deviation.shape[1])
    share = divide(deviation**2, (deviation**2).sum(axis=1, keepdims=True))[:, :, None]
    for _ in range(60):
        loadings *= divide(deviation, np.linalg.norm(loadings, axis=2))[:, :, None]
        loadings -= share * loadings.sum(axis=1, keepdims=True)
    return divide(loadings, deviation[:, None, :])
