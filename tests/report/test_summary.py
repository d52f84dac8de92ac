import csv
import html
import io
import re
import shutil
import subprocess

import pandas as pd
import pytest

from econest.report import Displayed, Summary, Table

NAMES = ["<b>x</b>", "a_b & 5%", "=1+1", "@sum", "-x", "$x$", r"\(y\) \end{z}", "[a]", "*b|c", "#1"]


def page(names=NAMES):
    frame = pd.DataFrame(dict.fromkeys(names[:2], -1.5e-07) | {"text": names}, index=names)
    return Summary(names[0], {n: n for n in names}, [Table.from_frame(frame, names[1])], names)


def test_facts_stand_in_two_columns_and_long_ones_wrap():
    facts = {"Formula": "y ~ " + "x + " * 40, "n": 753, "Converged": True, "llf": -401.302193}
    lines = str(Summary("Probit", facts, notes=["word " * 50])).splitlines()
    assert max(map(len, lines)) <= 80
    assert ["n", "753", "llf", "-401.30219"] in [line.split() for line in lines]
    assert ["Converged", "yes"] in [line.split() for line in lines]
    assert " ".join(lines).count("word") == 50


def test_html_keeps_text_as_text():
    code = page().as_html()
    assert "<b>" not in code and "$x$" not in code and r"\(" not in code
    text = html.unescape(re.sub("<[^>]*>", "", code))
    assert all(text.count(name) >= 5 for name in NAMES)


def test_csv_holds_no_formula():
    cells = [cell for row in csv.reader(io.StringIO(page().as_csv())) for cell in row]
    assert {cell for cell in cells if cell.startswith(("=", "@", "-"))} == {"-1.5e-07"}
    assert "'=1+1" in cells and "a_b & 5%" in cells


def test_markdown_keeps_its_columns():
    text = page().as_markdown()
    rows = [line for line in text.splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {5}
    assert "<b>" not in text and r"\$x\$" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_with_booktabs_alone(tmp_path):
    scripts = "".join(map(chr, [*range(32, 0x180), *range(0x370, 0x460), *range(0x2070, 0x20A0)]))
    summary = page([*NAMES, "χ² R² β̂ σ₁ ≤ √n 中文 😀", "two\n\nlines", scripts])
    source = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + summary.as_latex()
    (tmp_path / "page.tex").write_text(source + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    assert r"a\_b \& 5\%" in source and r"\chi" in source


def test_latex_keeps_hyphens_apart():
    assert "a-{}-{}-b" in Summary("a---b").as_latex()


def test_an_object_shows_as_its_summary():
    class Fit(Displayed):
        def summary(self):
            return page()

    assert repr(Fit()) == str(Fit()) == str(page()) == repr(page()) == page().as_text()
    assert Fit()._repr_html_() == page()._repr_html_() == page().as_html()


def test_a_title_right_above_a_table_has_one_rule():
    lines = str(Summary("Tests", tables=[Table.from_frame(pd.DataFrame({"a": [1]}))])).splitlines()
    assert lines[0] == "Tests" and set(lines[1]) == {"-"}
