"""Estimation with a simulator that the user writes."""

from econest.models.simulated.likelihood import SimulatedLikelihood
from econest.models.simulated.moments import SimulatedMoments

__all__ = ["SimulatedLikelihood", "SimulatedMoments"]
