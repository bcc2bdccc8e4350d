"""Kernels on arrays that several estimator families share."""

from arealis.numerics.arrays import BoolArray, FloatArray, IntArray, divide, effective_sizes, group_sums
from arealis.numerics.benchmarking import benchmark_means, benchmark_proportions
from arealis.numerics.blocks import BlockCovariance, BlockData, BlockFit, VarianceComponents, fit_blocks
from arealis.numerics.blocks_mse import BlockErrors, block_errors, covariance_root
from arealis.numerics.intervals import critical_value, logit_interval, normal_interval, share_interval
from arealis.numerics.logratios import interactions, softmax, to_shares
from arealis.numerics.multinomial import MultinomialFit, fit_multinomial, multinomial_deviance
from arealis.numerics.multinomial_design import MultinomialDesign, MultinomialTerm, structure_design
from arealis.numerics.multinomial_errors import ShareErrors, effect_posterior
from arealis.numerics.multinomial_variances import EffectVariances, effect_variances
from arealis.numerics.raking import Raked, rake

__all__ = [
    "BlockCovariance",
    "BlockData",
    "BlockErrors",
    "BlockFit",
    "BoolArray",
    "EffectVariances",
    "FloatArray",
    "IntArray",
    "MultinomialDesign",
    "MultinomialFit",
    "MultinomialTerm",
    "Raked",
    "ShareErrors",
    "VarianceComponents",
    "benchmark_means",
    "benchmark_proportions",
    "block_errors",
    "covariance_root",
    "critical_value",
    "divide",
    "effect_posterior",
    "effect_variances",
    "effective_sizes",
    "fit_blocks",
    "fit_multinomial",
    "group_sums",
    "interactions",
    "logit_interval",
    "multinomial_deviance",
    "normal_interval",
    "rake",
    "share_interval",
    "softmax",
    "structure_design",
    "to_shares",
]
