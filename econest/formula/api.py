"""The names of ``statsmodels.formula.api``: ``import econest.formula.api as smf``."""

from econest.models.binary.lpm import LPM
from econest.models.binary.probit import Logit, Probit
from econest.models.choice import MNLogit
from econest.models.regression.linear import OLS
from econest.models.regression.nlls import NLLS

logit = Logit.from_formula
lpm = LPM.from_formula
mnlogit = MNLogit.from_formula
nlls = NLLS.from_formula
ols = OLS.from_formula
probit = Probit.from_formula

__all__ = ["logit", "lpm", "mnlogit", "nlls", "ols", "probit"]
