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

__all__ = [
    "BlockCovariance",
    "BlockData",
    "BlockErrors",
    "BlockFit",
    "VarianceComponents",
    "block_errors",
    "covariance_root",
    "fit_blocks",
]
