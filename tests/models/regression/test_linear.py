import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import econest as ee
from tests.cases.linear import workers


def test_a_fitted_rows_interval_has_its_own_weight():
    data = workers()
    ours = ee.OLS.from_formula("lwage ~ educ", data, weights="age").fit(cov_type="nonrobust")
    theirs = smf.wls("lwage ~ educ", data, weights=data.age).fit()
    assert_allclose(ours.get_prediction().summary_frame(), theirs.get_prediction().summary_frame())
    assert_allclose(
        ours.get_prediction(data).summary_frame(),
        theirs.get_prediction(data, weights=1).summary_frame(),
    )


def test_the_robust_lm_of_the_normal_model_is_the_general_score_test():
    model = ee.NormalRegression.from_formula("lwage ~ educ", workers())
    under = model.fit(constraints="educ = 0").params
    hessian, scores, rest = model.hessian(under), model.score_obs(under), [0, 2]
    own = scores[:, 1] - scores[:, rest] @ np.linalg.solve(hessian[rest][:, rest], hessian[rest, 1])
    found = model.fit(cov_type="HC0").lm_test("educ = 0").statistic
    assert found == pytest.approx(own.sum() ** 2 / (own @ own))
