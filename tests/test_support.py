"""Every pairing of a model with an optimizer, covariance or test works, or is refused."""

import pytest

from tests import support


@pytest.mark.parametrize("title", support.TABLES)
@pytest.mark.parametrize("case", support.listed(), ids=repr)
def test_the_manual_says_what_works(case, title):
    table = support.PAGE.read_text().split(f"{title}\n---")[1].split("\n\n")[2]
    assert support.row(title, case) in table.splitlines(), "run: python -m tests.support"
