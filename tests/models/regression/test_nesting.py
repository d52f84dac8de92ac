import pytest

import econest as ee
from tests.cases.nonlinear import firms


def nlls(mean, names):
    return ee.NLLS.from_formula(f"q ~ {mean}", firms(), dict.fromkeys(names, 0.5)).fit()


def ces(formula, **options):
    return ee.CES.from_formula(formula, firms(), **options).fit()


def mle(scale, names):
    density = f"-log({scale}) - (q - a * k)**2 / (2 * ({scale})**2)"
    return ee.MLE.from_formula(density, firms(), dict.fromkeys(names, 0.5)).fit()


@pytest.mark.parametrize(
    ("larger", "smaller", "null"),
    [
        (lambda: ces("q ~ k + l", returns="variable"), lambda: ces("q ~ k + l"), "nu = 1"),
        (lambda: nlls("a * k**b + c * l", "abc"), lambda: nlls("a * k", "a"), "b = 1, c = 0"),
        (lambda: mle("s * l**g", "asg"), lambda: mle("s", "as"), "g = 0"),
    ],
)
def test_a_special_case_gives_the_test_of_its_restriction(larger, smaller, null):
    full = larger()
    test = full.lr_test(smaller())
    assert test.statistic == pytest.approx(full.lr_test(null).statistic)
    assert not test.notes
    assert "nu" not in null or test.null == null


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        (lambda: ces("q ~ k + l", returns="variable"), lambda: ces("q ~ k + m")),
        (lambda: nlls("a + b * k + c * l", "abc"), lambda: nlls("a * exp(b * m)", "ab")),
    ],
)
def test_shared_names_are_no_proof_of_nesting(larger, smaller):
    with pytest.warns(ee.InferenceWarning) as caught:
        larger().lr_test(smaller())
    assert "could not be confirmed" in str(caught[0].message)
