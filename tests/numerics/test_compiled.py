"""The vector functions against mpmath, and the rules that choose between Numba and NumPy."""

import importlib
import logging
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import econest as ee
from econest.numerics import compiled
from econest.numerics.compiled import Kernel


@pytest.fixture(scope="module")
def functions():
    pytest.importorskip("numba")
    from tests.numerics.vector_functions import evaluate

    return evaluate


def test_exp_log_and_the_normal_quantile(functions):
    x = np.r_[np.linspace(-707, 709, 2001), np.linspace(-1, 1, 101)]
    assert_allclose(functions(x)["exp"], np.exp(x), rtol=5e-16)
    assert_allclose(functions([-709, -1e300, -np.inf, np.nan])["exp"], [0, 0, 0, np.nan])
    x = np.r_[np.logspace(-307, 307, 2001), np.linspace(0.5, 2, 301), 1 + 1e-12, np.nan]
    assert_allclose(functions(x)["log"], np.log(x), rtol=1e-15)
    p = np.r_[np.logspace(-300, -1, 1001), np.linspace(0.01, 0.99, 99), 1 - np.logspace(-16, -1)]
    assert_allclose(functions(p)["quantile"], special.ndtri(p), rtol=4e-15)


@pytest.mark.parametrize(
    ("dtype", "ends", "error"), [(np.float64, (-1020, 1023), 1e-15), (np.float32, (-39, 127), 4e-7)]
)
def test_powers_of_two(functions, dtype, ends, error):
    from tests.numerics.vector_functions import powers_of_two

    x = np.r_[np.linspace(*ends, 2001), np.linspace(-1, 1, 201)].astype(dtype).astype(float)
    assert_allclose(powers_of_two(x, dtype), 2**x, rtol=error)
    assert_allclose(powers_of_two([-1100, -1e30, -np.inf, np.nan], dtype), [0, 0, 0, np.nan])


@pytest.mark.parametrize("name", ["normal", "logistic"])
def test_log_distribution_functions_far_into_both_tails(functions, name):
    def exact(z):
        if name == "logistic":
            rest = 1 / (1 + mpmath.exp(z))
            return -mpmath.log1p(mpmath.exp(-z)), rest, rest / (1 + mpmath.exp(-z))
        slope = mpmath.npdf(z) / mpmath.ncdf(z)
        value = mpmath.log(mpmath.ncdf(z)) if z < 0 else mpmath.log1p(-mpmath.ncdf(-z))
        return value, slope, slope * (slope + z)

    z = np.r_[-np.logspace(1, 8, 15), np.linspace(-10, 10, 81), 15, 25, 35, 1e4]
    with mpmath.workdps(80):
        expected = np.array([exact(mpmath.mpf(each)) for each in z], dtype=float).T
    assert_allclose(functions(z)[name], expected, rtol=3e-13)


@pytest.fixture
def fresh(monkeypatch, tmp_path, caplog):
    """Start as a new process does, and return a way to write the module of a kernel."""
    monkeypatch.setenv("ECONEST_COMPILED", "auto")
    for name, empty in {"_work": defaultdict(float), "_failed": set(), "_said": set()}.items():
        monkeypatch.setattr(compiled, name, empty)
    monkeypatch.syspath_prepend(tmp_path)
    caplog.set_level(logging.WARNING, "econest")

    def write(source):
        (tmp_path / "trial_kernel.py").write_text(source)
        importlib.invalidate_caches()
        return Kernel.for_work("trial_kernel", 10)

    yield write
    sys.modules.pop("trial_kernel", None)


def answer(x):
    return "numpy"


def test_a_kernel_is_chosen_once_the_work_repays_it(fresh):
    assert not any(Kernel.for_work("a", 0.01).wanted for _ in range(1000))
    assert [Kernel.for_work("a", 0.25).wanted for _ in range(4)] == [False, False, True, True]
    assert not Kernel.for_work("a", 0.01).wanted
    assert not Kernel.for_work("b", 0.25).wanted
    assert Kernel.for_work("c", 1).wanted


def test_the_switch_overrides_the_choice(fresh, monkeypatch):
    large = fresh("def answer(x): return 'compiled' if x else None")
    assert [large.instead_of(answer)(x) for x in (1, 0)] == ["compiled", "numpy"]
    monkeypatch.setenv("ECONEST_COMPILED", "never")
    assert large.instead_of(answer)(1) == "numpy"
    monkeypatch.setenv("ECONEST_COMPILED", "always")
    assert Kernel("trial_kernel").instead_of(answer)(1) == "compiled"
    monkeypatch.setenv("ECONEST_COMPILED", "0")
    with pytest.raises(ee.SpecificationError, match="ECONEST_COMPILED.*'never'"):
        large.instead_of(answer)


def test_without_numba_only_a_long_fit_says_so_and_once(fresh, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "numba", None)
    long = fresh("import numba")
    assert Kernel.for_work("trial_kernel", 1).instead_of(answer)(1) == "numpy"
    assert not caplog.messages
    assert [long.instead_of(answer)(1) for _ in range(2)] == ["numpy"] * 2
    assert len(caplog.messages) == 1 and "extra 'fast'" in caplog.text


KERNEL = """
from econest.numerics.compiled.vectors import kernel
@kernel
def answer(x): return {}
"""


@pytest.mark.parametrize("source", ["raise OSError('no LLVM')", KERNEL.format("open(x)")])
def test_a_failed_import_or_compile_falls_back_and_says_so_once(fresh, caplog, source):
    pytest.importorskip("numba")
    broken = fresh(source)
    assert [broken.instead_of(answer)(1) for _ in range(2)] == ["numpy"] * 2
    assert len(caplog.messages) == 1 and "could not use its compiled" in caplog.text


def test_no_folder_for_the_cache_falls_back(fresh, monkeypatch, tmp_path, caplog):
    numba = pytest.importorskip("numba")
    # A file in the folder's place stops even an administrator from writing.
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    if os.name == "nt":
        pytest.skip("the user's cache is not set by the environment")
    assert fresh(KERNEL.format("x")).instead_of(answer)(1) == "numpy"
    assert "cannot cache" in caplog.text


def test_ordinary_fits_do_not_import_numba():
    script = """
import sys, econest as ee
ee.Probit.from_formula("inlf ~ educ", ee.datasets.load("mroz")).fit().summary()
assert "numba" not in sys.modules
"""
    environment = {**os.environ, "ECONEST_COMPILED": "auto"}
    root = Path(ee.__file__).parents[1]
    subprocess.run([sys.executable, "-c", script], check=True, env=environment, cwd=root)


def test_kernels_for_a_processor_with_narrower_vectors(tmp_path):
    pytest.importorskip("numba")
    script = """
import os, numpy as np, econest as ee
from econest.numerics.compiled import _failed, vectors
data = ee.datasets.load("electricity").query("id <= 20")
options = {"case": "chid", "alt": "alt", "panel": "id", "draws": 40, "random": {"cl": "normal"}}
mixed = ee.MixedLogit.from_formula("choice ~ pf + cl | 0", data, **options)
logit = ee.Logit.from_formula("choice ~ pf + cl", data)
for model, error in ((logit, 1e-10), (mixed, 1e-10), (mixed.roughened(), 1e-4)):
    found = []
    for os.environ["ECONEST_COMPILED"] in ("always", "never"):
        found.append(model.hessian([-0.1, 0.1, 0.2]))
    np.testing.assert_allclose(*found, rtol=error)
assert vectors.LANES == 16 and not _failed
"""
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(ee.__file__).parents[1]
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | plain, cwd=root)
