"""A table for a paper, from real fits: its caveats, its shape and its LaTeX."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import econest as ee

WEAK = "lwage ~ exper + [educ ~ kidslt6 + age]"


@pytest.fixture(scope="module")
def women():
    data = ee.datasets.load("mroz")
    return data.assign(year=data.age % 3, region=(data.husage % 3).map(dict(enumerate("nsw"))))


@pytest.fixture(scope="module")
def workers(women):
    return women[women.inlf == 1]


@pytest.fixture(scope="module")
def fits(women, workers):
    return {
        "A": ee.OLS.from_formula("lwage ~ educ + I(exper**2) + C(year) + region", workers).fit(),
        "B": ee.Probit.from_formula("inlf ~ educ + C(year)", women).fit(),
    }


def shown(table):
    return {name: rest for name, *rest in table.summary().tables[0].data if name}


def caveats(table):
    return list(table.summary().notes[2:])


def test_an_invalid_j_and_weak_instruments_are_noted_once_with_their_columns(workers, fits):
    model = ee.LinearGMM.from_formula(WEAK, workers, steps=1, weight_type="unadjusted")
    robust, plain = model.fit(cov_type="HC1"), model.fit(cov_type="nonrobust")
    table = ee.compare({"OLS": fits["A"], "Robust": robust, "Plain": plain})
    doubt, weak = robust.summary().notes[-2:]
    assert doubt.startswith("J rests on") and weak.startswith("The instruments are weak")
    assert caveats(table) == [f"Robust: {doubt}", f"Robust: {weak}", *caveats(table)[2:]]
    assert caveats(table)[2].startswith("Plain: The instruments are weak")
    assert caveats(ee.compare([robust, robust])) == [f"All columns: {n}" for n in (doubt, weak)]
    for form in ("text", "html", "latex", "markdown", "csv"):
        assert "J rests on" in getattr(table, f"as_{form}")()


def test_the_first_stage_f_is_that_of_the_excluded_instruments(workers, fits):
    iv = ee.LinearGMM.from_formula(WEAK, workers, steps=1, weight_type="unadjusted").fit()
    first = ee.OLS.from_formula("educ ~ exper + kidslt6 + age", workers).fit()
    table = ee.compare([iv, fits["B"]], stats="first_stage_f")
    name, value, blank = table.summary().tables[0].cells[-1]
    assert (name.text, blank.text) == ("First-stage F", "")
    assert value.value == pytest.approx(first.f_test("kidslt6 = 0, age = 0").statistic)


def test_bounds_constraints_weights_clusters_and_failed_replicates_are_noted(women, workers):
    plain = ee.OLS.from_formula("lwage ~ educ + exper", workers)
    rare = workers.assign(rare=np.arange(len(workers)) < 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ee.InferenceWarning)
        few = plain.fit().with_cov("cluster", groups="year")
        tied = plain.fit(constraints="educ = exper")
        columns = {
            "Few": few,
            "Few APE": few.ape(),
            "Tied": tied,
            "Tied APE": tied.ape(),
            "Weighted": ee.OLS.from_formula("lwage ~ educ", workers, weights="age").fit(),
            "Bound": ee.NLLS.from_formula(
                "lwage ~ a + b * educ", workers, start={"a": 0, "b": 0}, bounds={"b": (-1, 0.01)}
            ).fit(),
            "Boot": ee.OLS.from_formula("lwage ~ rare", rare).fit().bootstrap(40),
            "Plain": plain.fit(),
        }
    notes = dict(note.split(": ", 1) for note in caveats(ee.compare(columns)))
    assert list(notes) == ["Few, Few APE", "Tied, Tied APE", "Weighted", "Bound", "Boot"]
    words = ["only 3 clusters", "educ = exper", "weighted", "on a bound", "replicates failed"]
    assert all(word in note for word, note in zip(words, notes.values(), strict=True))


def test_clusters_are_counted_for_effects_bootstraps_and_both_ways(fits, women):
    ages, husbands = str(women.age.nunique()), str(women.husage.nunique())
    one = fits["B"].with_cov("cluster", groups="age")
    columns = [one, one.ape(), one.delta("2 * educ"), one.bootstrap(9, groups="husage"), fits["B"]]
    assert shown(ee.compare(columns))["Clusters"] == [ages, ages, ages, husbands, ""]
    two = one.with_cov("cluster", groups=["age", "husage"])
    rows = shown(ee.compare([one, two, two.ape()]))
    assert rows["Clusters: age"] == [ages] * 3
    assert rows["Clusters: husage"] == ["", husbands, husbands]
    rows = shown(ee.compare([one.with_cov("cluster", groups=women[["age", "husage"]].to_numpy())]))
    assert (rows["Clusters: groups 1"], rows["Clusters: groups 2"]) == ([ages], [husbands])


def test_terms_are_kept_dropped_and_labelled_as_typed(fits):
    table = ee.compare(fits, drop=["C(year)", "region", "Intercept"])
    assert list(table.params.index) == ["educ", "I(exper ** 2)"]
    labels = {"region[T.w]": "West", "region": "Region", "I(exper**2)": "Experience²"}
    table = ee.compare(fits, keep=["region", "I(exper**2)", "educ"], drop="educ", labels=labels)
    assert list(shown(table))[1:5] == ["Region: s", "West", "Experience²", "Observations"]
    both = ee.compare([fits["B"], fits["B"].ape()], drop="C(year)")
    assert list(both.params.index) == ["Intercept", "educ"]
    scaled = ee.compare([fits["B"]], rescale="logit", drop=["Intercept", "year"])
    assert list(scaled.params.index) == ["educ"]


def test_outcomes_get_a_row_only_if_they_differ(fits):
    assert shown(ee.compare(fits, labels={"lwage": "Wage"}))["Outcome"] == ["Wage", "inlf"]
    assert "Outcome,,lwage,inlf" in ee.compare([fit.ape() for fit in fits.values()]).as_csv()
    assert "Outcome" not in shown(ee.compare([fits["B"], fits["B"].ape()]))
    assert "Outcome" not in shown(ee.compare({"lwage": fits["A"], "inlf": fits["B"]}))


def test_rows_of_ones_own_keep_their_text(fits):
    rows = {
        "Year effects": ["Yes", "No"],
        "Code": ("007", "=1e5"),
        "Mean": np.array([1.19017, np.nan]),
        "Pooled": {"B": True},
        "Waves": pd.Series({"B": 2, "A": 1}),
    }
    table = ee.compare(fits, keep=[], stats="nobs", rows=rows)
    assert list(shown(table).items())[1:] == [
        ("Year effects", ["Yes", "No"]),
        ("Code", ["007", "=1e5"]),
        ("Mean", ["1.190", ""]),
        ("Pooled", ["", "yes"]),
        ("Waves", ["1", "2"]),
        ("Observations", ["428", "753"]),
    ]
    assert "Code,,007,'=1e5" in table.as_csv()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop": "edu"}, "drop names 'edu'.*Did you mean 'educ'"),
        ({"rows": ["Yes", "No"]}, "must be a dict"),
        ({"rows": {"Year": ["Yes"]}}, "one entry for each of 'A', 'B'"),
        ({"rows": {"Year": "No"}}, "one entry for each"),
        ({"rows": {"Year": {"C": "Yes"}}}, "heads no column"),
    ],
)
def test_a_bad_shape_is_refused(fits, options, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.compare(fits, **options)


def test_a_summary_takes_a_title(fits):
    assert str(fits["B"].summary(title="Work")).splitlines()[0] == "Work"


def test_bare_latex_is_the_tabular_alone(fits):
    for page in (ee.compare(fits), fits["B"].summary(), fits["B"].wald_test("educ = 0").summary()):
        code = page.as_latex(bare=True)
        assert code.startswith(r"\begin{tabular}") and code.endswith(r"\end{tabular}")
        assert code.count(r"\toprule") == 1 and "minipage" not in code


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "tab:a"}, "A label needs one"),
        ({"caption": "A", "label": "5%"}, "label must be a key"),
        ({"bare": "yes"}, "bare"),
        ({"title": "A"}, "Use 'caption'"),
    ],
)
def test_bad_latex_options_are_refused(fits, options, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.compare(fits).as_latex(**options)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_floats_compile_and_are_numbered(fits, tmp_path):
    table = ee.compare(fits, rows={"[a] & b": ["5%", "$x_1$"]})
    parts = [
        table.as_latex(caption='Wages & 5% [a] "β̂" é 中\n\nR²', label="tab:a_1"),
        fits["B"].summary().as_latex(caption="Work", label="tab:b"),
        table.as_latex(caption="Bare", bare=True),
        rf"\resizebox{{5cm}}{{!}}{{{table.as_latex(bare=True)}}}",
    ]
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\listoftables"
    source = "\n".join([start, *parts, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    # The second run reads the captions back, for the list of tables.
    for _ in range(2):
        run = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert run.returncode == 0, run.stdout[-1500:]
    known = (tmp_path / "paper.aux").read_text(errors="replace")
    assert r"\newlabel{tab:a_1}{{1}" in known and r"\newlabel{tab:b}{{2}" in known
