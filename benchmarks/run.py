"""Time econest beside its peers, check that they agree, and print the ratios.

    python benchmarks/run.py [NAME ...] [--growth]

Each side has a process of its own. They take turns, so that both meet the same spells of a busy
machine, and a time is the best of its side's runs. The memory is the peak that the first run adds
to the process, as the system counts it (Linux).
"""

import argparse
import gc
import importlib
import multiprocessing
import os
import platform
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np

WORKLOADS = {
    name: workload
    for path in sorted(Path(__file__).parent.glob("workloads*.py"))
    for name, workload in importlib.import_module(path.stem).WORKLOADS.items()
}

# In seconds: the least length of a turn, and the time after which a side takes no more turns.
TURN, ENOUGH = 0.5, 8.0
TURNS = 6


def resident(field):
    with suppress(OSError):
        return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    return np.nan


@cache
def prepared(name, side, scale):
    workload = WORKLOADS[name]
    return getattr(workload, side)(workload.data(scale))


def first_run(*work):
    run = prepared(*work)
    gc.collect()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = resident("VmRSS"), time.perf_counter()
    answer = run()
    return [time.perf_counter() - start], resident("VmHWM") - before, answer


def turn(*work):
    run, times = prepared(*work), []
    while sum(times) < TURN:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return times


def measure(*works):
    """Return the time, the memory and the answer of each (name, side, scale)."""
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in works]
        sides = list(zip(pools, works, strict=True))
        found = [pool.submit(first_run, *work).result() for pool, work in sides]
        for _ in range(TURNS):
            for (pool, work), (times, *_) in zip(sides, found, strict=True):
                # A first run may have compiled a kernel, or waited for fresh memory.
                if sum(times[1:]) < ENOUGH and times[0] < 8 * ENOUGH:
                    time.sleep(0.1)  # BLAS's threads in the other process spin for a moment.
                    times += pool.submit(turn, *work).result()
    return [(min(times), *rest) for times, *rest in found]


def gap(ours, theirs):
    """Return the largest gap of an estimate in standard errors, or of an error in itself."""
    errors = 0 if theirs[1] is None else np.abs(theirs[1] / ours[1] - 1).max()
    return max(np.abs((theirs[0] - ours[0]) / ours[1]).max(), errors)


def compare(names):
    print(f"{'Work':46}{'Peer':30}{'ours s':>9}{'peer s':>9}{'ratio':>7}{'floor':>6}"
          f"{'ours MB':>9}{'peer MB':>9}{'gap':>9}")  # fmt: skip
    agree = True
    for name in names:
        work = WORKLOADS[name]
        sides = ["ours"] if work.peer is None else ["ours", "peer"]
        (seconds, memory, answer), *peers = measure(*((name, side, 1) for side in sides))
        line = f"{work.title:46}{work.peer_name:30}{seconds:9.4g}"
        if not peers:
            print(f"{line}{memory:30.0f}", flush=True)
            continue
        peer_seconds, peer_memory, peer_answer = peers[0]
        ratio, distance = peer_seconds / seconds, gap(answer, peer_answer)
        faults = {
            "DISAGREES": not distance <= work.tolerance,
            "TOO SLOW": ratio < work.speed,
            "TOO LARGE": work.memory and memory > work.memory * peer_memory,
        }
        agree &= not faults["DISAGREES"]
        print(
            f"{line}{peer_seconds:9.4g}{ratio:7.2f}{work.speed:6g}{memory:9.0f}{peer_memory:9.0f}"
            f"{distance:9.0e}  {', '.join(fault for fault, found in faults.items() if found)}",
            flush=True,
        )
    return agree


def growth(names):
    print(f"{'Work, at ten times the size':46}{'s':>8}{'growth':>8}{'MB':>8}{'at 1x':>8}")
    for name in (name for name in names if WORKLOADS[name].scales):
        small, large = measure((name, "ours", 1), (name, "ours", 10))
        figures = f"{large[0]:8.3f}{large[0] / small[0]:8.1f}{large[1]:8.0f}{small[1]:8.0f}"
        print(f"{WORKLOADS[name].title:46}{figures}", flush=True)
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(WORKLOADS)}")
    parser.add_argument("--growth", action="store_true", help="time econest at ten times each size")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(WORKLOADS):
        parser.error(f"unknown work: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    sys.exit(not (growth if arguments.growth else compare)(arguments.names or WORKLOADS))
