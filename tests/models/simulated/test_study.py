"""A small version of the manual's Monte Carlo study."""

import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[3] / "docs" / "studies" / "simulation.py"
study = runpy.run_path(str(SCRIPT))["study"]


def test_the_bias_of_simulated_likelihood_shrinks_with_the_draws():
    few, more = (study("MSL", draws, 10).summary_frame().loc["sd.size"] for draws in (5, 100))
    assert few.bias < -5 * few.bias_mcse
    assert few.coverage < 0.5
    assert abs(more.bias) < min(3 * more.bias_mcse, -few.bias / 3)


@pytest.mark.parametrize("method", ["MSM", "MSS"])
def test_moments_and_scores_need_few_draws(method):
    found = study(method, 5, 10).summary_frame()
    assert (found.bias.abs() < 3 * found.bias_mcse).all()
    assert found.coverage.mean() > 0.85
