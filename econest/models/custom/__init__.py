"""Objectives that users write themselves."""

from econest.models.custom.estimators import MLE, MEstimator

__all__ = ["MLE", "MEstimator"]
