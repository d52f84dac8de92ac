"""The names of ``statsmodels.formula.api``: ``import econest.formula.api as smf``."""

from econest.models.binary.lpm import LPM
from econest.models.binary.probit import Logit, Probit
from econest.models.regression.linear import OLS

logit = Logit.from_formula
lpm = LPM.from_formula
ols = OLS.from_formula
probit = Probit.from_formula

__all__ = ["logit", "lpm", "ols", "probit"]
