"""Choosing covariates, and judging those chosen, by the flat model's likelihood on the working values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from arealis import listing
from arealis.numerics import FloatArray, divide
from arealis.numerics.mixed import orthonormal_basis
from arealis.stats import Covariates
from arealis_area_level.prediction import Prediction

# Cook's usual limit: leaving the area out moves the coefficients to the edge of their 50% region.
_INFLUENTIAL = 1.0
# With this leverage, the error of an unsampled area's regression value is many times that of its effect.
_EXTRAPOLATED = 10.0


@dataclass(frozen=True)
class Regression:
    """The sampled areas' values and sampling variances, to which sets of covariates are fitted."""

    covariates: Covariates
    fit: Prediction

    def maximum(self, names: list[str]) -> tuple[float, float, int]:
        """Return the greatest log-likelihood with these covariates, its σ², and the number of parameters."""
        sampled = self.fit.precision > 0
        x = np.linalg.qr(self.covariates.only(names).matrix[sampled])[0]
        y, sampling = self.fit.y[sampled], 1 / self.fit.precision[sampled]
        y, typical = y - x @ (y @ x), np.median(sampling)

        def deviance(log_total: float) -> float:
            total = typical * np.expm1(log_total) + sampling
            moment = (y / total) @ x
            explained = moment @ np.linalg.solve(x.T @ (x / total[:, None]), moment)
            return float(np.log(2 * np.pi * total).sum() + y @ (y / total) - explained)

        best = scipy.optimize.minimize_scalar(deviance, bounds=(0, np.log(2 + 10 * np.mean(y**2) / typical)))
        return -best.fun / 2, float(typical * np.expm1(best.x)), x.shape[1] + 1

    def criterion(self, names: list[str], kind: str) -> float:
        """Return the AIC or the BIC."""
        height, _, parameters = self.maximum(names)
        return float(self._penalty(kind) * parameters - 2 * height)

    def _penalty(self, kind: str) -> float:
        return 2.0 if kind == "aic" else float(np.log(np.count_nonzero(self.fit.precision)))

    def search(self, kind: str) -> tuple[list[str], pd.DataFrame]:
        """From no covariates, add or drop one at a time while that helps. Return those kept and the steps."""
        candidates, chosen = list(dict.fromkeys(self.covariates.sources[1:])), set[str]()
        steps = [("start", "", self.criterion([], kind))]
        while candidates:
            value, name = min((self.criterion(list(chosen ^ {name}), kind), name) for name in candidates)
            if value >= steps[-1][2]:
                break
            steps.append(("drop" if name in chosen else "add", name, value))
            chosen ^= {name}
        table = pd.DataFrame(steps, columns=["action", "covariate", kind]).rename_axis("step").reset_index()
        return [name for name in candidates if name in chosen], table

    def summary(self) -> dict[str, float]:
        """Return the criteria, and R²: the part of the variance between areas that the covariates explain."""
        height, left, parameters = self.maximum(self.covariates.sources)
        found = {kind: self._penalty(kind) * parameters - 2 * height for kind in ("aic", "bic")}
        if len(self.covariates.terms) > 1:
            found["r_squared"] = max(1 - float(divide(left, self.maximum([])[1], 1)), 0.0)
        return found

    def inflation(self) -> pd.DataFrame:
        """Return how many times each coefficient's variance is what it would be with unrelated covariates."""
        weights = self._weights()
        centred = (self.covariates.matrix - weights @ self.covariates.matrix / weights.sum())[:, 1:]
        scaled = centred * np.sqrt(weights)[:, None]
        triangle = np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r")
        factors = (np.linalg.inv(triangle) ** 2).sum(axis=1)
        return pd.DataFrame({"term": self.covariates.terms[1:], "variance_inflation": factors})

    def _weights(self) -> FloatArray:
        return self.fit.precision / (1 + self.fit.precision * self.fit.effect_variance)

    def influence(self, areas: pd.Index, warnings: list[str]) -> FloatArray:
        """Return Cook's distance of each sampled area, and name the areas that strain the regression."""
        x, weights = self.covariates.matrix, self._weights()
        basis = orthonormal_basis(x * np.sqrt(weights)[:, None])
        error, sampled = ((x @ basis) ** 2).sum(axis=1), weights > 0
        leverage, squares = error * weights, weights * (self.fit.y - self.fit.synthetic) ** 2
        # An area that alone has a level of a covariate is fitted exactly, and has no distance.
        left = np.where(1 - leverage > 1e-13, 1 - leverage, np.nan)
        distance = np.where(sampled, squares * leverage / left**2 / x.shape[1], np.nan)
        if (strong := distance > _INFLUENTIAL).any() and sampled.sum() >= 5 * x.shape[1]:
            warnings.append(
                f"The regression depends heavily on {listing(areas[strong])} (Cook's distance over "
                f"{_INFLUENTIAL:g}). Check their figures and covariates, or try `robust-fay-herriot`."
            )
        if (far := ~sampled & (error * np.median(weights[sampled]) > _EXTRAPOLATED)).any():
            warnings.append(
                f"The covariates of {listing(areas[far])} lie far outside those of the sampled areas, so "
                "their estimates are extrapolations. Check those covariates."
            )
        return distance
