import pandas as pd
import pytest

from econest import DataError
from econest.data.periods import as_dates, check_consecutive, following

MONTHS = pd.date_range("1990-01-01", periods=30, freq="MS")
DATED = {
    "quarters": pd.period_range("1990Q1", periods=30, freq="Q"),
    "month starts": MONTHS,
    "mid-month": MONTHS + pd.Timedelta(days=14),
    "month ends": pd.date_range("1990-01-31", periods=30, freq="ME"),
    "weeks": pd.date_range("1990-01-05", periods=30, freq="7D"),
    "years": pd.Index(range(1960, 1990)),
    "five years": pd.Index(range(1700, 1850, 5), name="year"),
    "years as text": pd.Index(map(str, range(1960, 1990))),
    "Stata's months": pd.Index([f"{d.year}m{d.month}" for d in MONTHS]),
    "dates as objects": pd.Index(MONTHS.date),
    "two levels": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
    **{f: MONTHS.strftime(f) for f in ("%Y-%m-%d", "%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%b %Y")},
}


@pytest.mark.parametrize("index", DATED.values(), ids=DATED)
def test_order_gaps_and_the_next_periods(index):
    check_consecutive(index, "This")
    for broken, message in [
        (index[::-1], "newest first"),
        (index.delete(14), "jump from"),
        (index.append(index[-1:]), "repeated"),
    ]:
        with pytest.raises(DataError, match=message):
            check_consecutive(broken, "This")
    assert list(following(as_dates(index[:25]), 5)) == list(as_dates(index)[25:])


def test_trading_days_skip_weekends_and_holidays():
    days = pd.bdate_range("2020-01-06", "2020-02-07").delete(7)
    check_consecutive(days, "This")
    assert following(days, 1)[0] == pd.Timestamp("2020-02-10")


@pytest.mark.parametrize(
    "labels",
    [pd.Index([5, 3, 9]), pd.Index(["b", "a", "id2001"]), pd.Index([1990, 1950], name="id")],
)
def test_other_labels_pass(labels):
    assert as_dates(labels) is None
    check_consecutive(labels, "This")
    assert list(following(labels, 1)) == [len(labels)]
