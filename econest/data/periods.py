"""Rows that must be consecutive periods."""

from __future__ import annotations

import numpy as np
import pandas as pd

from econest.errors import DataError


def check_consecutive(index: pd.Index, purpose: str) -> None:
    """Refuse dates that are out of order, repeated or interrupted; other labels pass.

    Daily dates may skip weekends and holidays. ``purpose`` says what needs the order.
    """
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or len(index) < 2:
        return
    if index.hasnans or index.has_duplicates:
        fault = "missing" if index.hasnans else f"repeated, first {index[index.duplicated()][0]}"
        raise DataError(f"{purpose} needs one row per period, but dates are {fault}. Mend them.")
    if not index.is_monotonic_increasing:
        order = "newest first" if index.is_monotonic_decreasing else "out of order"
        raise DataError(
            f"{purpose} needs rows in time order, but the dates are {order}. Use df.sort_index()."
        )
    if isinstance(index, pd.PeriodIndex):
        steps = np.diff(index.asi8)
        gaps = steps > steps.min()
    else:
        steps = np.diff(index.to_numpy(dtype="datetime64[s]")) / np.timedelta64(1, "D")
        if steps.min() >= 20:
            steps = np.diff(index.year * 12 + index.month)
        every_day = index.dayofweek.nunique() == 7
        trading = 0.9 < steps.min() < 1.1 and not every_day
        gaps = steps > (7 if trading else 1.5 * steps.min())
    if gaps.any():
        first = int(np.argmax(gaps))
        raise DataError(
            f"{purpose} needs consecutive periods, but the dates jump from {index[first]} to "
            f"{index[first + 1]} ({gaps.sum()} gap(s) in all). Add the missing rows, use a stretch "
            "without gaps, or drop the dates with df.reset_index(drop=True) if they are no gaps."
        )
