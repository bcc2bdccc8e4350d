"""Rounding and suppression, on arrays."""
