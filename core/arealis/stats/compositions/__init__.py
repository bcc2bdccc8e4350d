"""What the estimators of compositions share."""

from arealis.stats.compositions.geography import geographic_maps

__all__ = ["geographic_maps"]
