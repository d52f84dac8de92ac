"""The compiled kernels against version 0.1.0, what they cost to start, and life without them."""

import compileall
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
import workloads
from released import ROOT, VERSION, released, unpacked
from workloads import Workload, choice_data, our_mixed_logit

NEW_PROCESS = """
import numpy as np, econest as ee
rng = np.random.default_rng(0)
exog = rng.standard_normal((1_000_000, 20))
res = ee.Logit(exog @ np.linspace(-0.5, 0.5, 20) > rng.logistic(size=len(exog)), exog).fit()
print(*res.params, *res.bse)
"""

FIRST_FITS = """
import econest as ee
data, options = ee.datasets.load("electricity").query("id <= 50"), {"case": "chid", "alt": "alt"}
res = ee.%s.fit()
print(*res.params, *res.bse)
"""
CHOICE = '"choice ~ pf + cl | 0", data, draws=256, **options'
# Like a large fit, a correlated one needs its kernel in both precisions.
CORRELATED = 'random={"pf": "normal", "cl": "normal"}, correlated=True'
KERNELS = {
    "logit": 'Logit.from_formula("choice ~ pf + cl", data)',
    "mixed": f'MixedLogit.from_formula({CHOICE}, panel="id", {CORRELATED})',
    "mnp": f'MultinomialProbit.from_formula({CHOICE}, covariance="independent")',
}


def script(source, folder, **environment):
    command, environment = [sys.executable, "-c", source], {**os.environ, **environment}
    printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return np.array(printed.split(), dtype=float).reshape(2, -1)


def new_process(data, folder=ROOT):
    compileall.compile_dir(f"{folder}/econest", quiet=1)  # as pip leaves a package
    return partial(script, NEW_PROCESS, folder)


def released_process(data):
    return new_process(data, unpacked())


def bare_import(data, folder=ROOT):
    compileall.compile_dir(f"{folder}/econest", quiet=1)
    return partial(script, "import econest; print(0, 1)", folder)


def released_import(data):
    return bare_import(data, unpacked())


def first_compile(kernel, data):
    def run():
        with tempfile.TemporaryDirectory() as empty:
            source = FIRST_FITS % KERNELS[kernel]
            return script(source, ROOT, ECONEST_COMPILED="always", NUMBA_CACHE_DIR=empty)

    return run


def no_compile(kernel, data):
    return partial(script, FIRST_FITS % KERNELS[kernel], ROOT, ECONEST_COMPILED="never")


def without_numba(way, data):
    os.environ["ECONEST_COMPILED"] = "never"
    return way(data)


def nothing(scale):
    return None


correlated = partial(our_mixed_logit, correlated=True)
WORKLOADS = {
    "correlated": Workload(
        "Mixed logit, 2,000 x 10 x 4, six correlated", choice_data,
        correlated, released(correlated), VERSION, 3,
    ),
    "import-released": Workload(
        "import econest", nothing,
        bare_import, released(bare_import) and released_import, VERSION, 1, scales=False,
    ),
    "new-process": Workload(
        "One logit of 1,000,000 x 20 in a new process", nothing,
        new_process, released(new_process) and released_process, VERSION, 1, scales=False,
    ),
}  # fmt: skip
# The time of a first compile is the difference between the two sides.
for name in KERNELS:
    WORKLOADS[f"compile-{name}"] = Workload(
        f"A small {name} in a new process, compiling", nothing,
        partial(first_compile, name), partial(no_compile, name), "the same on NumPy", 0,
        scales=False,
    )  # fmt: skip
for name, work in workloads.WORKLOADS.items():
    if name not in ("lbfgs", "newton-cholesky", "import") and released(work.ours):
        WORKLOADS[f"{name}-numpy"] = replace(
            work, title=f"Without Numba: {name}", ours=partial(without_numba, work.ours),
            peer=released(work.ours), peer_name=VERSION, speed=1, memory=None, scales=False,
        )  # fmt: skip
