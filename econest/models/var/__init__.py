"""Vector autoregressions, reduced and structural."""

from econest.models.var.model import VAR
from econest.models.var.svar import SVAR

__all__ = ["SVAR", "VAR"]
