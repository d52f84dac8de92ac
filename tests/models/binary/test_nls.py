import numpy as np
import pytest
from numpy.testing import assert_allclose

import econest as ee
from tests.reference.nonlinear import assert_matches

MROZ = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_matches_r(mroz, link):
    results = ee.BinaryNLS.from_formula("inlf ~ educ + age + kidslt6", mroz, link=link).fit()
    assert results.cov_type == "sandwich"
    assert_matches(results, link)
    exog = ee.add_constant(mroz[["educ", "age", "kidslt6"]])
    assert_matches(ee.BinaryNLS(mroz.inlf, exog, link=link).fit(), link)


@pytest.mark.parametrize("factor", [1, 1e6, 1e-6])
@pytest.mark.parametrize("method", ["gauss-newton", "lm"])
def test_least_squares_methods_agree_with_newton(mroz, method, factor):
    newton = ee.BinaryNLS.from_formula(MROZ, mroz).fit(method="newton")
    scaled = mroz.assign(nwifeinc=factor * mroz.nwifeinc)
    results = ee.BinaryNLS.from_formula(MROZ, scaled).fit(method=method)
    units = np.where(results.params.index == "nwifeinc", factor, 1)
    assert (abs(results.params * units - newton.params) < 1e-4 * newton.bse).all()


def test_effects_equal_those_of_the_expression(mroz):
    results = ee.BinaryNLS.from_formula("inlf ~ educ + age + I(age**2)", mroz).fit()
    formula, start = "inlf ~ normcdf(a + b*educ + c*age + d*age**2)", dict.fromkeys("abcd", 0)
    written = ee.NLLS.from_formula(formula, mroz, start).fit(method="lm", cov_type="sandwich")
    assert_allclose(results.ape().conf_int(), written.ape().conf_int(), rtol=1e-7)
    assert results.hit_rates().q == ((written.predict() >= 0.5) == mroz.inlf).mean()


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("method", ["lm", "gauss-newton", "newton", "bfgs"])
@pytest.mark.parametrize("culprit", ["hours", "long"])
def test_separation_is_named(mroz, culprit, method, link):
    data = mroz.assign(long=1 * (mroz.hours > 2500))
    model = ee.BinaryNLS.from_formula(f"inlf ~ educ + {culprit}", data, link=link)
    with pytest.raises(ee.SeparationError, match=culprit):
        model.fit(method=method, maxiter=100)


def test_links_are_checked(mroz):
    with pytest.raises(ee.SpecificationError, match="'probit', 'logit'"):
        ee.BinaryNLS.from_formula(MROZ, mroz, link="cloglog")
    small = ee.BinaryNLS.from_formula("inlf ~ educ", mroz, link="logit").fit()
    with pytest.raises(ee.SpecificationError, match="not nested"):
        ee.BinaryNLS.from_formula(MROZ, mroz).fit().lr_test(small)
