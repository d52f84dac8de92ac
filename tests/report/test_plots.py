import sys

import numpy as np
import pandas as pd
import pytest

from econest.errors import EconestError, SpecificationError
from econest.report import plots

plt = pytest.importorskip("matplotlib.pyplot")
BROKEN_MATH = r"$\nonsense{$"
FRAME = pd.DataFrame({"_cons": [1.0, -2.0, 3.0], BROKEN_MATH: [2.0, 1.0, -1.0]})


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("Agg")
    before = dict(plt.rcParams)
    yield
    assert dict(plt.rcParams) == before


def test_intervals_share_rows_by_name():
    ax = plots.intervals(pd.Series({"a": 1.0, BROKEN_MATH: 2.0}), [0, 1], [2, 4], xlabel="b")
    np.testing.assert_array_equal(ax.collections[0].get_segments()[1], [[1, 1], [4, 1]])
    assert plots.intervals(pd.Series({BROKEN_MATH: 3.0}), [2], [4], ax=ax) is ax
    assert round(ax.lines[-1].get_ydata()[0]) == 1
    assert ax.yaxis_inverted()
    ax.figure.canvas.draw()


def test_a_curve_has_its_band_and_takes_periods():
    quarters = pd.period_range("1960Q1", periods=3, freq="Q")
    ax = plots.curve(quarters, [1, 2, 3], [0, 1, 2], [2, 3, 5], ylabel=BROKEN_MATH, label="a")
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 5
    ax.figure.canvas.draw()
    with pytest.raises(SpecificationError, match="both"):
        plots.curve([1], [1], lower=[0])


def test_lines_name_every_column_and_guide():
    ax = plots.lines(FRAME, logy=True, marks={BROKEN_MATH: 1}, levels={"cut": 2})
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [1, np.nan, 3])
    assert len(ax.get_legend().get_texts()) == len(ax.texts) == 2
    ax.figure.canvas.draw()


def test_stacked_bars_grow_away_from_zero():
    ax = plots.bars(FRAME, stacked=True)
    assert [bar.get_y() for bar in ax.containers[1]] == [1, 0, 0]
    ax.figure.canvas.draw()


def test_a_grid_takes_the_users_axes_if_they_fit():
    _, own = plt.subplots(2, 3)
    assert plots.grid(2, 3, own)[1, 2] is own[1, 2]
    assert plots.grid(1, 1, own[0, 0]).shape == plots.grid(1, 1).shape == (1, 1)
    with pytest.raises(SpecificationError, match="3 by 2"):
        plots.grid(3, 2, own)
    with pytest.raises(SpecificationError, match="one Matplotlib Axes"):
        plots.axes(own)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(EconestError, match=r"econest\[plot\]"):
        plots.axes()


def test_overlaid_intervals_are_told_apart():
    ax = plots.intervals(pd.Series({"a": 1.0}), [0], [2], xlabel="Probit")
    assert ax.get_legend() is None and ax.get_xlabel() == "Probit"
    plots.intervals(pd.Series({"a": 2.0}), [1], [3], xlabel="Logit", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Probit", "Logit"]
    assert not ax.get_xlabel()
