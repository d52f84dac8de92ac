import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from econest.report import format_number


@pytest.mark.parametrize(
    ("x", "text"),
    [
        (753, "753"),
        (np.int64(10**12), "1000000000000"),
        (0.5, "0.5"),
        (-0.0, "0"),
        (-401.302193, "-401.302"),
        (12345678.9, "12345679"),
        (1.23456789e-12, "1.23457e-12"),
        (1.23456789e15, "1.23457e+15"),
        (np.nan, "."),
        (-np.inf, "-inf"),
    ],
)
def test_examples(x, text):
    assert format_number(x) == text


@settings(derandomize=True)
@given(st.floats(-1e300, 1e300), st.integers(1, 12))
def test_significant_digits_are_kept(x, digits):
    assert abs(float(format_number(x, digits)) - x) <= 5.001 * 10.0**-digits * abs(x)
