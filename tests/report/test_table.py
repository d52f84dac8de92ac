import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from econest.errors import SpecificationError
from econest.report import Table, coefficient_table

SIZES = st.builds(lambda x, power: x * 10.0**power, st.floats(1, 10), st.integers(-15, 15))


def estimates(params, bse, names=None):
    params, bse = np.array(params), np.array(bse)
    columns = [params, bse, params / bse, 0 * params, params - 1.96 * bse, params + 1.96 * bse]
    heads = ["coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
    return pd.DataFrame(dict(zip(heads, columns, strict=True)), index=names)


def body(table):
    return table.as_text().splitlines()[3:-1]


def test_ordinary_estimates_fit_the_page_with_points_in_line():
    names = ["kidslt6", "C(region)[T.south]"]
    lines = body(coefficient_table(estimates([-1.443354, -0.0031541], [0.2035, 0.001], names)))
    assert max(map(len, lines)) <= 80
    assert "-1.443354" in lines[0] and "-0.0031541" in lines[1]
    points = [[i for i, c in enumerate(line[18:]) if c == "."] for line in lines]
    assert points[0] == points[1]


def test_long_names_are_never_cut():
    assert "x" * 120 in str(coefficient_table(estimates([1.0], [0.1], ["x" * 120])))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(SIZES, SIZES), min_size=1, max_size=4))
def test_any_mix_of_scales_keeps_four_digits(pairs):
    lines = body(coefficient_table(estimates(*zip(*pairs, strict=True))))
    shown = [[float(text) for text in line.split()[1:3]] for line in lines]
    np.testing.assert_allclose(shown, pairs, rtol=5.001e-4)


def test_missing_errors_show_as_points():
    assert body(coefficient_table(estimates([1.0], [np.nan])))[0].split()[2:4] == [".", "."]


def test_other_shapes_are_refused():
    with pytest.raises(SpecificationError, match="six columns"):
        coefficient_table(pd.DataFrame({"a": [1.0]}))


def test_frames_keep_text_counts_and_levels():
    frame = pd.DataFrame(
        {"x": [1 / 3, np.nan], "df": [1.0, 12.0], "n": pd.array([None, 7]), "why": ["a b", None]},
        index=pd.MultiIndex.from_tuples([("g", "u"), ("g", "v")], names=["group", "term"]),
    )
    table = Table.from_frame(frame)
    assert [line.split() for line in body(table)] == [
        ["g", "u", "0.333333", "1", "a", "b"],
        ["v", "12", "7"],
    ]
    rows = list(csv.reader(io.StringIO(table.as_csv())))
    assert rows[0] == ["group", "term", "x", "df", "n", "why"]
    assert float(rows[1][2]) == 1 / 3
    assert rows[2][:3] == ["g", "v", ""]


@pytest.mark.parametrize("form", ["text", "html", "latex", "markdown", "csv"])
def test_a_frame_without_rows_shows_its_heading(form):
    assert "coef" in getattr(coefficient_table(estimates([], [])), f"as_{form}")()


def test_a_limit_near_zero_stays_in_its_column():
    row = [-0.00081119, 0.00039324, -2.06, 0.04, -0.0015841, -3.8246e-05]
    assert coefficient_table(pd.DataFrame([row])).cells[1][-1].text == "-0.000038246"


def test_percentages_are_set_flush_right():
    lines = Table.from_frame(pd.DataFrame({"correct": ["5.0%", "63.1%"]})).as_text().splitlines()
    assert len({len(line) for line in lines}) == 1


def test_a_zero_has_the_decimals_of_its_column():
    cells = Table.from_frame(pd.DataFrame({"a": [0.0, 0.00294981]})).data
    assert cells == [["", "a"], ["0", "0.00000000"], ["1", "0.00294981"]]
