"""The generalised method of moments, and minimum distance."""

from econest.models.gmm.distance import MinimumDistance
from econest.models.gmm.euler import EulerEquation
from econest.models.gmm.linear import LinearGMM
from econest.models.gmm.moment_function import GMM
from econest.models.gmm.nonlinear import NonlinearIV

__all__ = ["GMM", "EulerEquation", "LinearGMM", "MinimumDistance", "NonlinearIV"]
