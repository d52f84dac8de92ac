"""Rows that must be consecutive periods, and the periods that follow them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from econest.errors import DataError, DataWarning, warn
from econest.numerics.types import Array

_YEAR_NAMES = ("year", "years", "yr", "date", "period")
_NUMBERED = re.compile(r"(\d{4})[-:. ]?([qm])(\d\d?)", re.IGNORECASE)
_QUARTER_FIRST = re.compile(r"^(q\d)[-:./ ]?(\d{4})$", re.IGNORECASE)
_DATED = re.compile(r"\d{4}|\d[-/.]\d\d?[-/.]\d|[A-Za-z]{3}[- ]?\d\d")
_FORMATS = ["%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%d%b%Y", "%d-%b-%Y"]
_FORMATS += ["%d %b %Y", "%b %d, %Y", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%d.%m.%Y"]
_FORMATS += ["%d-%m-%Y", "%m-%d-%Y", "ISO8601"]


def as_dates(index: pd.Index) -> pd.Index | None:
    """Return labels as dates, periods or whole years; None if they are none of these.

    Text is read in the usual formats. Integers are years if the index is named so, or has no
    name and lies between 1800 and 2100. Other numbers may be written as 19601, 196001, 19600131,
    1960.1, 1960.01 or 1960.25. Two levels are a year and a "quarter" or "month".
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if not len(index):
        return None
    if isinstance(index, pd.MultiIndex):
        names = [str(name).lower() for name in index.names]
        if names not in (["year", "quarter"], ["year", "month"]):
            return None
        return _from_text([f"{year}{names[1][0]}{part}" for year, part in index], None)
    if pd.api.types.is_numeric_dtype(index.dtype):
        years = _years(index)
        return _from_numbers(index) if years is None else years
    first = index[0]
    if isinstance(first, str):
        dated = _DATED.search(first)
        return _from_text([str(label).strip() for label in index], index.name) if dated else None
    try:
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(list(index), name=index.name)
        return pd.DatetimeIndex(list(index), name=index.name) if hasattr(first, "year") else None
    except (TypeError, ValueError):
        return None


def _years(index: pd.Index) -> pd.Index | None:
    named = str(index.name).lower() in _YEAR_NAMES
    if not (named or index.name is None) or index.hasnans:
        return None
    low, high = (1000, 2999) if named else (1800, 2100)
    if not low <= index.min() <= index.max() <= high or (index.to_numpy(float) % 1).any():
        return None
    return index.astype("int64")


def _from_numbers(index: pd.Index) -> pd.Index | None:
    """Read numbers that hold a year and a part of it; row numbers soon break each pattern."""
    if isinstance(index, pd.RangeIndex) or index.hasnans or index.dtype.kind not in "iuf":
        return None
    values = index.to_numpy(float)
    unit = next((u for u in (1, 10, 100, 10_000) if 1800 <= values[0] / u < 2101), 0)
    if not unit or not 1800 * unit <= values.min() <= values.max() < 2101 * unit:
        return None
    years, rest = np.divmod(values, unit)
    if not rest.any() or (np.ptp(years) == 0 and unit < 10_000):
        return None
    if unit == 10_000:
        days = pd.to_datetime(values.astype("int64").astype(str), format="%Y%m%d", errors="coerce")
        return None if days.hasnans or (rest % 1).any() else days.rename(index.name)
    # Each reading gives the part of the year, counted from zero.
    readings = {
        1: [("Q", 4 * rest), ("M", 12 * rest), ("Q", 10 * rest - 1), ("M", 100 * rest - 1)],
        10: [("Q", rest - 1)],
        100: [("M", rest - 1)],
    }
    for letter, parts in readings[unit]:
        count, whole = 4 if letter == "Q" else 12, parts.round()
        if np.abs(parts - whole).max() < 0.05 and 0 <= whole.min() <= whole.max() < count:
            ordinals = ((years - 1970) * count + whole).astype("int64")
            return pd.PeriodIndex.from_ordinals(ordinals, freq=letter, name=index.name)
    return None


def _from_text(texts: list[str], name: object) -> pd.Index | None:
    texts = [_QUARTER_FIRST.sub(r"\2\1", text) for text in texts]
    if all(re.fullmatch(r"\d{4}", text) for text in texts):
        return _years(pd.Index([int(text) for text in texts], name=name))
    if all(found := [_NUMBERED.fullmatch(text) for text in texts]):
        parts = [match.groups() for match in found if match]
        letter = parts[0][1].upper()
        count = 4 if letter == "Q" else 12
        if any(kind.upper() != letter or not 1 <= int(n) <= count for _, kind, n in parts):
            return None
        ordinals = [(int(year) - 1970) * count + int(n) - 1 for year, _, n in parts]
        return pd.PeriodIndex.from_ordinals(ordinals, freq=letter, name=name)
    readings = []
    for form in _FORMATS:
        try:
            readings.append(pd.to_datetime(texts, format=form, utc=True).tz_localize(None))
        except (ValueError, OverflowError):
            continue
    if not readings:
        return None
    # 01/02/1990 may have the day or the month first: take the reading that is more regular.
    return min(readings, key=lambda dates: np.abs(np.diff(dates.asi8)).max(initial=0)).rename(name)


def following(index: pd.Index, steps: int) -> pd.Index:
    """Return the labels of the periods after consecutive ones: dates, or else row numbers."""
    ahead = np.arange(1, steps + 1)
    if len(index) < 2:
        # One label does not tell the length of a step.
        return pd.Index(ahead)
    if isinstance(index, pd.PeriodIndex):
        step = index.asi8[-1] - index.asi8[-2]
        ordinals = index.asi8[-1] + step * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        offset = _offset(index)
        return pd.DatetimeIndex([index[-1] + int(h) * offset for h in ahead], name=index.name)
    if pd.api.types.is_integer_dtype(index.dtype) and index.is_monotonic_increasing:
        return pd.Index(index[-1] + max(np.diff(index).min(), 1) * ahead, name=index.name)
    return pd.RangeIndex(len(index), len(index) + steps)


def locate(index: pd.Index, label: object) -> int | None:
    """Return the place of the one row in a period, be either side a date or a period; or None."""
    if isinstance(label, pd.Period) and isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period(label.freq)
    elif isinstance(label, pd.Timestamp) and isinstance(index, pd.PeriodIndex):
        label = label.tz_localize(None).to_period(index.freq)
    found = index.get_indexer_for(pd.Index([label]))
    return int(found[0]) if len(found) == 1 and found[0] >= 0 else None


def _offset(index: pd.DatetimeIndex) -> pd.DateOffset | pd.Timedelta:
    if index.freq is not None:
        return index.freq
    steps = index[1:] - index[:-1]
    step = steps.median()
    # Whole months and years are never of one length for long.
    if step.days < 20 or (len(steps) > 8 and steps.nunique() == 1):
        return pd.offsets.BDay() if step.days == 1 and index.day_of_week.max() < 5 else step
    months, offsets = round(step.days / 30.44), pd.offsets
    for kind in (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd):
        if all(map(kind().is_on_offset, index[-24:])):
            return kind(months)
    return pd.DateOffset(months=months)


def check_consecutive(index: pd.Index, purpose: str) -> None:
    """Refuse dates that are out of order, repeated or interrupted; other labels pass.

    Daily dates may skip weekends and holidays. ``purpose`` says what needs the order.
    """
    dates = as_dates(index)
    if dates is None and isinstance(index, pd.MultiIndex):
        _check_levels(index, purpose)
    if dates is None or len(dates) < 2:
        return
    sort = "Use df.sort_index(), or df.sort_values() for dates in a column."
    if dates is not index and isinstance(index[0], str):
        sort = "Convert them with pd.to_datetime, then use df.sort_index()."
    index = dates
    if index.hasnans or index.has_duplicates:
        fault = "missing" if index.hasnans else f"repeated, first {index[index.duplicated()][0]}"
        raise DataError(f"{purpose} needs one row per period, but dates are {fault}. Mend them.")
    if not index.is_monotonic_increasing:
        order = "newest first" if index.is_monotonic_decreasing else "out of order"
        raise DataError(f"{purpose} needs rows in time order, but the dates are {order}. {sort}")
    if not isinstance(index, pd.DatetimeIndex):
        steps = np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index)
        gaps = steps > steps.min()
    else:
        steps = np.asarray((index[1:] - index[:-1]) / pd.Timedelta(days=1))
        if 20 <= steps.min() < steps.max():
            steps = np.diff(index.year * 12 + index.month)
        every_day = index.day_of_week.nunique() == 7
        trading = 0.9 < steps.min() < 1.1 and not every_day
        gaps = steps > (7 if trading else 1.5 * steps.min())
    if gaps.any():
        first = int(np.argmax(gaps))
        raise DataError(
            f"{purpose} needs consecutive periods, but the dates jump from {index[first]} to "
            f"{index[first + 1]} ({gaps.sum()} gap(s) in all). Add the missing rows, use a stretch "
            "without gaps, or drop the dates with df.reset_index(drop=True) if they are no gaps."
        )


def _check_levels(index: pd.MultiIndex, purpose: str) -> None:
    """Check a level that dates each row, and warn of one that starts again, as in a panel."""
    for number in range(index.nlevels):
        dates = as_dates(index.get_level_values(number))
        if dates is not None and dates.is_unique:
            check_consecutive(dates, purpose)
        elif dates is not None and not dates.is_monotonic_increasing:
            _warn_of_going_back(purpose, f"level {number} of the index")


def _warn_of_going_back(purpose: str, place: str) -> None:
    warn(
        f"{purpose} takes all the rows as one series in time order, but the dates in {place} go "
        "back, as in a panel. Sort one unit's rows and use them alone, make lags with "
        "df.groupby(unit).shift(), or cluster by unit.",
        DataWarning,
    )


def _dated_columns(frame: pd.DataFrame, rows: Array | slice) -> dict[str, pd.Index]:
    """Return the columns that date some rows, if the labels of the frame do not."""
    columns = [
        (str(name), column)
        for name, column in frame.items()
        if str(name).lower() in _YEAR_NAMES
        or column.dtype.kind == "M"
        or isinstance(column.dtype, pd.PeriodDtype)
    ]
    if not columns or as_dates(frame.index) is not None:
        return {}
    return {
        name: dates
        for name, column in columns
        if (dates := as_dates(pd.Index(column.iloc[rows].dropna()))) is not None
        and dates.nunique() > 1
    }


def check_date_columns(
    frame: pd.DataFrame, purpose: str, rows: Array | slice = slice(None), *, directed: bool = True
) -> None:
    """Check the order of some rows by the columns of dates, if the frame's labels are no dates.

    Columns that all run backwards are refused if the purpose is ``directed``, as a lag is and an
    autocovariance is not. Columns that all go back and forth get a warning.
    """
    dated = _dated_columns(frame, rows)
    if not dated:
        return
    place = f"the column {next(iter(dated))!r}"
    backwards = [dates.is_monotonic_decreasing for dates in dated.values()]
    if directed and all(backwards):
        raise DataError(
            f"{purpose} needs rows in time order, but {place} has the newest first. Reverse the "
            "rows with df.iloc[::-1]."
        )
    if not any(backwards) and not any(dates.is_monotonic_increasing for dates in dated.values()):
        _warn_of_going_back(purpose, place)
