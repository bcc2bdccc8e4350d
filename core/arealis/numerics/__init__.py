"""Kernels on arrays that several estimator families share."""
