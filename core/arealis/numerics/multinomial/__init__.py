"""Multinomial models for compositions."""
