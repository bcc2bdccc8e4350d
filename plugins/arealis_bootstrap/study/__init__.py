"""Simulation studies: estimators against known truth, by repeated sampling."""
