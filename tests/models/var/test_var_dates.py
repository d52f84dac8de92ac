"""Dates written as numbers or at unusual intervals."""

import numpy as np
import pandas as pd
import pytest

import econest as ee
from econest.data.periods import as_dates

N = np.arange(36)
DAYS = pd.date_range("1960", periods=36, freq="MS")
LABELS = {
    "yyyyq": (19601 + N // 4 * 10 + N % 4, "1969Q1"),
    "yyyy.q": (1960.1 + N // 4 + N % 4 / 10, "1969Q1"),
    "fractions of four": (1960 + N / 4, "1969Q1"),
    "quarter first": ([f"Q{n % 4 + 1} {1960 + n // 4}" for n in N], "1969Q1"),
    "yyyymm": (196001 + N // 12 * 100 + N % 12, "1963-01"),
    "yyyy.mm": (1960.01 + N // 12 + N % 12 / 100, "1963-01"),
    "fractions of twelve": ((1960 + N / 12).round(3), "1963-01"),
    "yyyymmdd": (DAYS.strftime("%Y%m%d").astype(int), "1963-01-01 00:00:00"),
    "four weeks": (list(pd.date_range("1960", periods=36, freq="28D")), "1962-10-05 00:00:00"),
    "tenths of a second": (
        list(pd.date_range("1960", periods=36, freq="100ms")),
        "1960-01-01 00:00:03.600000",
    ),
}


@pytest.mark.parametrize(("labels", "after"), LABELS.values(), ids=LABELS)
def test_dates_continue_and_are_checked(macro, labels, after):
    frame = macro.iloc[:36].set_axis(pd.Index(labels))
    assert str(ee.VAR(frame).fit().forecast().index[0]) == after
    with pytest.raises(ee.DataError, match="newest first"):
        ee.VAR(frame.iloc[::-1])
    with pytest.raises(ee.DataError, match="consecutive"):
        ee.VAR(frame.drop(frame.index[20]))


@pytest.mark.parametrize("first", [0, 19_601, 196_001, 19_600_101, 1900.3])
def test_row_numbers_are_not_dates(first):
    assert as_dates(pd.Index(first + np.arange(120) * (1.07 if first % 1 else 1))) is None
