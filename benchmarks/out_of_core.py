"""Fit a logit on Parquet files several times the size of the workers' memory.

    python benchmarks/out_of_core.py

The files go to a temporary folder, which is removed afterwards.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from scipy.special import expit

import econest as ee

WORKERS = 2
TRUTH = pd.Series(np.linspace(-0.5, 0.5, 21), ["Intercept", *(f"x{j}" for j in range(1, 21))])
NAMES = list(TRUTH.index[1:])
MEGABYTE = 1e6


def write(folder, number, rows):
    rng = np.random.default_rng([0, number])
    values = rng.standard_normal((len(NAMES), rows))
    frame = pd.DataFrame(dict(zip(NAMES, values, strict=True)))
    frame["y"] = rng.random(rows) < expit(TRUTH.iloc[0] + TRUTH.to_numpy()[1:] @ values)
    frame.to_parquet(folder / f"part.{number:05}.parquet", use_dictionary=False, compression=None)


def peak_memory():
    """Return the most memory that this process has had resident, in bytes."""
    import psutil

    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    info = psutil.Process().memory_info()
    return getattr(info, "peak_wset", info.rss)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--memory", type=float, default=600, help="each worker's limit, in MB")
    parser.add_argument("--times", type=float, default=3, help="the files over both limits")
    parser.add_argument("--rows", type=int, default=100_000, help="rows in a file")
    options = parser.parse_args()
    limit = int(options.memory * MEGABYTE)
    files = int(np.ceil(options.times * WORKERS * limit / (8 * len(NAMES) * options.rows)))

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in range(files):
            write(folder, number, options.rows)
        size = sum(path.stat().st_size for path in folder.iterdir())
        with (
            # By default Dask has glibc return each freed block at once, which slows every pass.
            dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
            LocalCluster(
                n_workers=WORKERS,
                threads_per_worker=1,
                memory_limit=limit,
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            Client(cluster) as client,
        ):
            processes = set(client.run(os.getpid).values())
            start = time.perf_counter()
            model = ee.Logit.from_formula(f"y ~ {' + '.join(NAMES)}", dd.read_parquet(folder))
            made = time.perf_counter()
            fit = model.fit()
            errors = fit.bse
            done = time.perf_counter()
            peak = max(client.run(peak_memory).values())
            restarts = len(set(client.run(os.getpid).values()) - processes)

    distance = (fit.params - TRUTH) / errors
    test = fit.wald_test((np.eye(len(TRUTH)), TRUTH.to_numpy()))
    lines = {
        "Data": f"{fit.nobs:,} rows, {len(TRUTH)} coefficients, {files} files",
        "Parquet": f"{size / MEGABYTE:,.0f} MB, {size / WORKERS / limit:.1f} times both limits",
        "Workers": f"{WORKERS}, each limited to {limit / MEGABYTE:,.0f} MB; {restarts} restarted",
        "Peak memory": f"{peak / MEGABYTE:,.0f} MB in a worker, {peak_memory() / MEGABYTE:,.0f} MB"
        " in this process",
        "Time": f"{made - start:.0f} s to check the data, {done - made:.0f} s to fit in "
        f"{fit.optimization.iterations} steps",
        "Largest error": f"{(fit.params - TRUTH).abs().max():.5f}; "
        f"{distance.abs().max():.2f} standard errors",
        "Against the truth": f"chi2({test.df}) = {test.statistic:.1f}, p = {test.pvalue:.2f}",
    }
    for label, text in lines.items():
        print(f"{label:<18}{text}")
    if not fit.converged or test.pvalue < 1e-4 or peak > limit:
        raise SystemExit("The fit missed the true parameters, or a worker passed its limit.")


if __name__ == "__main__":
    main()
