"""The output of nonlinear.R, and a comparison of a fit with it."""

import json
from pathlib import Path

from numpy.testing import assert_allclose

R = json.loads(Path(__file__).with_suffix(".json").read_text())


def assert_matches(results, name, order=slice(None)):
    assert results.converged
    assert_allclose(results.params.iloc[order], R[f"{name}.params"], rtol=1e-6)
    for ours, theirs in (("nonrobust", "bse"), ("sandwich", "sandwich")):
        assert_allclose(results.with_cov(ours).bse.iloc[order], R[f"{name}.{theirs}"], rtol=1e-6)
