"""Arealis from a notebook or a script."""
