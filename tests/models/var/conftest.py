import numpy as np
import pytest

import econest as ee


@pytest.fixture
def west():
    """Lütkepohl's growth rates to 1978, with the missing first row."""
    frame = ee.datasets.load("lutkepohl").loc[:"1978Q4", ["dln_inv", "dln_inc", "dln_consump"]]
    return frame.set_axis(["inv", "inc", "con"], axis=1)


@pytest.fixture
def levels():
    frame = ee.datasets.load("macrodata")[["realgdp", "realcons", "realinv"]]
    return np.log(frame).set_axis(["gdp", "con", "inv"], axis=1)


@pytest.fixture
def macro(levels):
    return levels.diff().dropna()


@pytest.fixture
def rate(macro):
    return ee.datasets.load("macrodata").loc[macro.index, ["tbilrate"]]
