"""What the estimators of compositions share."""
