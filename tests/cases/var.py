import numpy as np

import econest as ee
from tests.cases import Case

SERIES = ["dln_inv", "dln_inc", "dln_consump"]
FREE = np.nan


def growth():
    return ee.datasets.load("lutkepohl")[SERIES].dropna()


def reduced(frame):
    return ee.VAR(frame, lags=1)


def short_run(frame):
    a = [[1, 0, 0], [0, 1, 0], [FREE, FREE, 1]]
    return ee.SVAR(reduced(frame).fit(), A=a, B=np.diag([FREE] * 3))


def long_run(frame):
    return ee.SVAR(reduced(frame).fit(), long_run=True)


def case(name, build, null):
    return Case(name, growth, build, "dln_inv", "dln_inc", null, options=(), ordered=True)


CASES = [
    case("VAR", reduced, "dln_inv:L1.dln_inc = 0"),
    case("SVAR", short_run, "A:dln_consump:dln_inv = 0"),
    case("SVAR, long run", long_run, "long_run:dln_inc:dln_inv = 0"),
]
