import pytest

from econest.report.terms import matches, terms_of

NAMES = [
    *("Intercept", "C(year)[T.2]", "C(year)[T.3]", "year", "region[T.a:b]", "region[T.n e]"),
    *("educ", "education", "C(year)[T.2]:educ", "I(exper ** 2)", "bs(age, df=2)[0]"),
    *("C(city, Treatment(reference=1))[T.0]", "band[T.(0, 5]]", "band[T.[5, 9)]", "my x"),
    *("C(Q('a b'))[T.1]", "hinc:bus", "hinc:car", "kids (age=30)", "city[T.0] (r=a:b)"),
]


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ("educ", {"educ": ""}),
        ("year", {"year": ""}),
        ("I(exper**2)", {"I(exper ** 2)": ""}),
        ("`my x`", {"my x": ""}),
        ("C(year)", {"C(year)[T.2]": "2", "C(year)[T.3]": "3"}),
        ("region", {"region[T.a:b]": "a:b", "region[T.n e]": "n e"}),
        ("educ : year", {"C(year)[T.2]:educ": "2"}),
        ("bs(age,df=2)", {"bs(age, df=2)[0]": "0"}),
        ("C(city)", {"C(city, Treatment(reference=1))[T.0]": "0", "city[T.0] (r=a:b)": "0, r=a:b"}),
        ("band", {"band[T.(0, 5]]": "(0, 5]", "band[T.[5, 9)]": "[5, 9)"}),
        ('C(Q("a b"))', {"C(Q('a b'))[T.1]": "1"}),
        ("a b", {"C(Q('a b'))[T.1]": "1"}),
        ("hinc", {"hinc:bus": "bus", "hinc:car": "car"}),
        ("kids", {"kids (age=30)": "age=30"}),
    ],
)
def test_a_name_finds_its_rows(wanted, expected):
    assert matches(wanted, NAMES) == expected


@pytest.mark.parametrize(
    "wanted", ["edu", "exper", "bus", "C(educ)", "C(year)[T.9]", "kids (age=9)", "", "(", 3]
)
def test_a_near_miss_finds_none(wanted):
    assert not matches(wanted, NAMES)


def test_names_are_grouped_by_term():
    terms = terms_of([*NAMES, "city[T.1] (r=a:b)", "city[T.1] (r=c)"])
    assert {term: len(own) for term, own in terms.items() if len(own) > 1} == dict.fromkeys(
        ["C(year)", "region", "band", "city (r=a:b)"], 2
    )
    assert terms["C(year):educ"] == ["C(year)[T.2]:educ"]
