"""The classical Fay–Herriot model y = xβ + u + e at one estimate of Var u, for many responses at once."""

from dataclasses import dataclass

import numpy as np

from arealis.numerics import BoolArray, FloatArray
from arealis.numerics.mixed import Adjustment, ProfileLikelihood, effect_mse, orthonormal_basis
from arealis_area_level.options import Likelihood

# The Li–Lahiri likelihood has a maximum only with this many more sampled areas than terms.
LI_LAHIRI_DEGREES = 3


@dataclass(frozen=True)
class FlatFit:
    """A fit and its predictions. The first axis is responses; the second is areas, or terms for β."""

    beta: FloatArray
    beta_error: FloatArray
    area_variance: FloatArray
    area_variance_error: FloatArray
    adjusted: BoolArray
    synthetic: FloatArray
    shrinkage: FloatArray
    prediction: FloatArray
    posterior_variance: FloatArray
    loadings: FloatArray
    mse: FloatArray


@dataclass(frozen=True)
class FlatModel:
    """Covariates x (areas, terms), and the sampling variances of the areas that are `sampled`."""

    x: FloatArray
    sampled: BoolArray
    variance: FloatArray
    likelihood: Likelihood

    def adjustment(self, likelihood: Likelihood) -> Adjustment:
        """Return a factor on the likelihood that is 0 at a variance of 0, so that the maximum lies above."""

        def li_lahiri(theta: FloatArray) -> tuple[FloatArray, FloatArray]:
            return np.log(theta), 1 / theta

        def yoshimori_lahiri(theta: FloatArray) -> tuple[FloatArray, FloatArray]:
            total, areas = theta[..., None] + self.variance, len(self.variance)
            trace, slope = (theta[..., None] / total).sum(axis=-1), (self.variance / total**2).sum(axis=-1)
            return np.log(np.arctan(trace)) / areas, slope / (areas * np.arctan(trace) * (1 + trace**2))

        enough = len(self.variance) - self.x.shape[1] >= LI_LAHIRI_DEGREES
        return li_lahiri if enough and likelihood != "yoshimori-lahiri" else yoshimori_lahiri

    def _area_variance(self, model: ProfileLikelihood) -> tuple[FloatArray, BoolArray]:
        if self.likelihood not in ("auto", "reml"):
            return model.maximise(self.adjustment(self.likelihood)), np.ones(len(model.y), dtype=bool)
        theta = model.maximise()
        adjusted = (theta == 0) & (self.likelihood == "auto")
        if adjusted.any():
            theta[adjusted] = ProfileLikelihood(model.x, model.y[adjusted], model.v).maximise(
                self.adjustment("auto")
            )
        return theta, adjusted

    def fit(self, y: FloatArray, held: FloatArray | None = None) -> FlatFit:
        """Fit each row of y (responses, sampled areas), and predict every area with the Prasad–Rao MSE.

        `held` gives each response's area variance, which is then not estimated.
        """
        basis = orthonormal_basis(self.x[self.sampled])
        x = self.x @ basis
        model = ProfileLikelihood(x[self.sampled], y, self.variance)
        theta, adjusted = self._area_variance(model) if held is None else (held, np.zeros(len(y), dtype=bool))
        fit = model.regress(theta)
        precision, residuals = np.zeros((2, len(y), len(x)))
        precision[:, self.sampled], residuals[:, self.sampled] = (
            1 / (theta[:, None] + self.variance),
            fit.residuals,
        )
        shrinkage, synthetic = theta[:, None] * precision, fit.beta @ x.T
        root, theta_variance = np.linalg.cholesky(fit.inverse_information), 2 / (precision**2).sum(axis=1)
        loadings = (1 - shrinkage)[:, :, None] * (x @ root)
        g1, g2 = theta[:, None] * (1 - shrinkage), (loadings**2).sum(axis=2)
        g3 = (1 - shrinkage) ** 2 * precision * theta_variance[:, None]
        mse = effect_mse(g1, g3, self.sampled) + g2
        if self.likelihood == "li-lahiri":
            # This estimate is biased upward. Taking that off can overshoot, so half of g1 is kept.
            mse = np.maximum(mse - (1 - shrinkage) ** 2 * (theta_variance / theta)[:, None], g1 / 2 + g2)
        return FlatFit(
            fit.beta @ basis.T,
            np.linalg.norm(basis @ root, axis=2),
            theta,
            np.sqrt(theta_variance),
            adjusted,
            synthetic,
            shrinkage,
            synthetic + shrinkage * residuals,
            g1,
            loadings,
            mse,
        )
