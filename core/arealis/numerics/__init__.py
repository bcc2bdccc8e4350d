"""Kernels on arrays that several estimator families share."""

from arealis.numerics.blocks import (
    BlockCovariance,
    BlockData,
    BlockErrors,
    BlockFit,
    VarianceComponents,
    block_errors,
    covariance_root,
    fit_blocks,
)
from arealis.numerics.logratios import interactions, softmax, to_shares
from arealis.numerics.multinomial import MultinomialFit, fit_multinomial, multinomial_deviance
from arealis.numerics.multinomial_design import MultinomialDesign, structure_design
from arealis.numerics.multinomial_errors import (
    effect_posterior,
    share_parameter_variance,
    share_posterior_variance,
)
from arealis.numerics.multinomial_variances import EffectVariances, effect_variances
from arealis.numerics.raking import Raked, rake

__all__ = [
    "BlockCovariance",
    "BlockData",
    "BlockErrors",
    "BlockFit",
    "EffectVariances",
    "MultinomialDesign",
    "MultinomialFit",
    "Raked",
    "VarianceComponents",
    "block_errors",
    "covariance_root",
    "effect_posterior",
    "effect_variances",
    "fit_blocks",
    "fit_multinomial",
    "interactions",
    "multinomial_deviance",
    "rake",
    "share_parameter_variance",
    "share_posterior_variance",
    "softmax",
    "structure_design",
    "to_shares",
]
