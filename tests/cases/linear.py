import econest as ee
from tests.cases import Case, Formula

BINARY = "inlf ~ nwifeinc + educ + exper + I(exper**2) + C(city)"
WAGE = "lwage ~ nwifeinc + educ + exper + I(exper**2) + C(city)"


def women():
    return ee.datasets.load("mroz")


def workers():
    return women().dropna(subset="lwage")


def binary(name, model, **options):
    build = Formula(model.from_formula, BINARY, **options)
    return Case(name, women, build, "inlf", "nwifeinc", "educ = exper")


def wage(name, model):
    return Case(name, workers, Formula(model.from_formula, WAGE), "lwage", "nwifeinc", "educ = 0.1")


CASES = [
    binary("Probit", ee.Probit),
    binary("Logit", ee.Logit),
    binary("Probit, Firth", ee.Probit, firth=True),
    binary("Logit, Firth", ee.Logit, firth=True),
    binary("LPM", ee.LPM),
    wage("OLS", ee.OLS),
    wage("NormalRegression", ee.NormalRegression),
]
