"""The mean squared error of the raked shares, and their intervals."""

import numpy as np

from arealis.numerics import FloatArray, ShareErrors, divide, effect_posterior, share_interval, to_shares
from arealis_spree.fitting import SpreeFit


def share_errors(
    fitted: SpreeFit, shares: FloatArray, level: float
) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    """Return the rmse and bounds of raked (areas, categories) shares, if the effects' variances are known.

    The MSE has the effects' posterior variance (their prior variance, where the estimate ignores them), the
    uncertainty of the coefficients and variances, and the chance in a finite population's counts. Raking
    then takes some away, and uncertain margins add some.
    """
    if fitted.effect_variances is None:
        return None
    data, mixed = fitted.data, fitted.mixed
    diagonal, shared, kept = fitted.effect_variances, np.zeros(shares.shape), np.ones(shares.shape)
    coefficients = None
    if mixed is not None and mixed.model.variances is not None:
        if fitted.uses_effects:
            diagonal, shared = effect_posterior(mixed.fit)
            kept = divide(diagonal, fitted.effect_variances, 1.0)
        # To second order, averaging over the variances' posterior (Prasad and Rao's g3 included) gives this.
        log_variance_variance = mixed.model.variances.uncertainty(
            mixed.fit.variance_parameters, mixed.fit.variance_covariance
        )
        diagonal = diagonal * (1 + kept * log_variance_variance / 2)
        coefficients = mixed.model.design, mixed.fit.covariance, kept

    # The sample is part of the population, so an estimate that follows it follows part of the chance too.
    population = data.population[:, None]
    chance = divide(2 * kept - 1, np.where(shares > 0, population, 0.0) * shares)
    errors = ShareErrors(shares, diagonal + chance, shared, coefficients)
    variance = errors.variance()
    from_counts = divide(
        divide(shares * (1 - shares) * np.maximum(2 * kept - 1, 0), population), variance
    ).clip(0, 1)
    totals = data.composition.totals
    if totals.categories is not None and totals.counts:
        variance += errors.raking_change(
            totals.sizes, totals.larger_codes, totals.area_variances, totals.category_variances
        )
    if not fitted.parts:
        # Without category totals, SPREE misses any change in the overall shares that the survey shows.
        variance += (to_shares(data.composition.rake(fitted.synthetic)) - shares) ** 2
    variance = np.maximum(variance, 0.0)
    return np.sqrt(variance), *share_interval(
        shares, variance * (1 - from_counts), variance * from_counts, level
    )
