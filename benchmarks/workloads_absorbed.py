"""Three absorbed effects on a million rows, from a formula, with standard errors clustered by firm.

Workers are seen for ten years each. The designs differ in how well moves connect the firms:

simple     A firm is drawn at random for each row, as in fixest's benchmark of that name.
difficult  Firms are taken in rotation, so they form one long ring; also fixest's.
akm        Firm sizes have a heavy tail, and 8% of workers move in a year, nearly always within one
           of 50 local markets. The rows are shuffled.

fixest runs in R on all cores, and only its fit is timed; without R it is left out.
"""

import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import Workload, fitted

YEARS, MARKETS = 10, 50

FIXEST = """
suppressMessages(library(fixest))
setFixest_nthreads(parallel::detectCores()); setFixest_notes(FALSE)
given <- commandArgs(TRUE)
values <- readBin(given[1], "double", file.size(given[1]) / 8)
data <- as.data.frame(matrix(values, ncol = 6))
names(data) <- c("y", "x1", "x2", "worker", "firm", "year")
data[4:6] <- lapply(data[4:6], as.integer)
fit <- switch(given[2], OLS = feols, Poisson = fepois,
              Logit = function(...) feglm(..., family = "logit"))
requests <- file("stdin", "r")
cat("ready\\n")
while (length(readLines(requests, 1))) {
  res <- fit(y ~ x1 + x2 | worker + firm + year, data, cluster = ~firm)
  cat(format(c(coef(res), se(res)), digits = 15), "\\n")
}
"""


def local_moves(workers, firms, rng):
    """Return each worker's firm in each year, where firms own stretches of a line of markets."""
    moves = rng.random((workers, YEARS)) < 0.08
    far = rng.random((workers, YEARS)) < 0.05
    moves[:, 0] = far[:, 0] = True

    def carried(changes, values):
        latest = np.maximum.accumulate(changes * np.arange(YEARS), axis=1)
        return np.take_along_axis(values, latest, axis=1)

    market = carried(moves & far, rng.integers(MARKETS, size=moves.shape))
    spot = (market + carried(moves, rng.random(moves.shape))) / MARKETS
    sizes = rng.lognormal(0, 1.3, firms)
    return np.searchsorted(np.cumsum(sizes[:-1]) / sizes.sum(), spot.ravel())


def jobs(design, model, scale):
    rng = np.random.default_rng(0)
    workers = int(100_000 * scale)
    size, firms = workers * YEARS, round(workers / (10 if design == "akm" else 23))
    worker, year = np.divmod(np.arange(size), YEARS)
    if design == "akm":
        firm = local_moves(workers, firms, rng)
    else:
        firm = rng.integers(firms, size=size) if design == "simple" else np.arange(size) % firms
    effects = sum(rng.normal(size=ids.max() + 1)[ids] for ids in (worker, firm, year))
    x1 = rng.normal(size=size) + (0.3 * effects if design == "akm" else 0)
    index = x1 + 0.05 * x1**2 + effects
    if model == "OLS":
        y = index + rng.normal(size=size)
    elif model == "Poisson":
        y = rng.poisson(np.exp(0.5 + 0.3 * index)).astype(float)
    else:
        y = (0.4 * index > rng.logistic(size=size)).astype(float)
    columns = {"y": y, "x1": x1, "x2": x1**2, "worker": worker, "firm": firm, "year": year}
    frame = pd.DataFrame(columns)
    return frame.take(rng.permutation(size)).reset_index(drop=True) if design == "akm" else frame


def ours(model, data):
    import econest as ee

    # The logit's warning of a short panel is right, and is not what is measured here.
    warnings.simplefilter("ignore", ee.InferenceWarning)
    make = partial(getattr(ee, model).from_formula, "y ~ x1 + x2", data)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    return lambda: fitted(make(absorb="worker + firm + year").fit(**options))


def fixest(model, data):
    with tempfile.TemporaryDirectory() as folder:
        script, values = Path(folder, "fit.R"), Path(folder, "data.bin")
        script.write_text(FIXEST)
        data.to_numpy(float).T.tofile(values)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        session = subprocess.Popen(["Rscript", script, values, model], **pipes)
        session.stdout.readline()

    def fit():
        print(file=session.stdin, flush=True)
        return np.array(session.stdout.readline().split(), dtype=float).reshape(2, -1)

    return fit


def pyfixest(model, data):
    import pyfixest as pf

    warnings.simplefilter("ignore")
    estimator = {"OLS": pf.feols, "Poisson": pf.fepois, "Logit": partial(pf.feglm, family="logit")}

    def fit():
        res = estimator[model]("y ~ x1 + x2 | worker + firm + year", data, vcov={"CRV1": "firm"})
        return res.coef().to_numpy(), res.se().to_numpy()

    return fit


@cache
def has_fixest():
    if not shutil.which("Rscript"):
        return False
    found = subprocess.run(["Rscript", "-e", "find.package('fixest')"], capture_output=True)
    return not found.returncode


def work(model, design, peer, floor, **options):
    present = has_fixest() if peer is fixest else importlib.util.find_spec("pyfixest")
    return Workload(
        f"{model}, three absorbed effects, {design}",
        partial(jobs, design, model),
        partial(ours, model),
        partial(peer, model) if present else None,
        peer.__name__ + ("" if present else " (not installed)"),
        floor,
        # On the ring, fixest stops with its standard errors 0.3% from those of a direct solution.
        tolerance=1e-2 if design == "difficult" else 1e-3,
        **options,
    )


WORKLOADS = {
    "absorb-simple": work("OLS", "simple", fixest, 1),
    "absorb-akm": work("OLS", "akm", fixest, 3),
    "absorb-difficult": work("OLS", "difficult", fixest, 10),
    "absorb-poisson": work("Poisson", "simple", fixest, 1.3),
    "absorb-logit": work("Logit", "simple", fixest, 1.3),
    **{
        f"absorb-{design}-pyfixest": work("OLS", design, pyfixest, 1, scales=False)
        for design in ("simple", "akm", "difficult")
    },
}
