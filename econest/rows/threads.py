"""One pool of threads for block work, with BLAS held to one thread while it runs."""

from __future__ import annotations

import contextvars
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from econest.errors import SpecificationError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

thread_share = contextvars.ContextVar("thread_share", default=0)
"""The most threads that one of several parallel jobs may use; 0 outside such a job."""
_in_worker = contextvars.ContextVar("in_worker", default=False)
_abandoned = contextvars.ContextVar[threading.Event | None]("abandoned", default=None)


class _Shared:
    """What concurrent fits share, so that the last one to finish restores BLAS."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.pools: dict[int, ThreadPoolExecutor] = {}
        self.controller: ThreadpoolController | None = None
        self.restore: Callable[[], None] = lambda: None
        self.holders = 0


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=lambda: _Shared.__init__(_shared))


def thread_count() -> int:
    """Return the number of threads to use, within this job's share if several jobs run at once."""
    return min(_threads_allowed(), thread_share.get() or sys.maxsize)


def _threads_allowed() -> int:
    """Return ``ECONEST_NUM_THREADS``, or the cores within OpenMP's limit and the CPU quota."""
    setting = os.environ.get("ECONEST_NUM_THREADS")
    if setting:
        if not setting.isdigit() or int(setting) < 1:
            raise SpecificationError(
                f"ECONEST_NUM_THREADS is {setting!r}. Set it to a positive whole number."
            )
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    openmp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    caps = [
        cores or 1,
        int(openmp) if openmp.isdecimal() else 0,
        _cpu_quota(Path("/sys/fs/cgroup")),
    ]
    return min(cap for cap in caps if cap)


@cache
def _cpu_quota(root: Path) -> int:
    """Return the cores that a container may keep busy, rounded up; 0 if there is no quota."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join((root / name).read_text() for name in files).split())
            return max(-(-quota // period), 0)
    return 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and put the caller's setting back afterwards."""
    with _shared.lock:
        if _shared.holders == 0:
            if _shared.controller is None:
                from threadpoolctl import ThreadpoolController

                _shared.controller = ThreadpoolController()
            limiter = _shared.controller.limit(limits=1, user_api="blas")
            _shared.restore = limiter.restore_original_limits
        _shared.holders += 1
    try:
        yield
    finally:
        with _shared.lock:
            _shared.holders -= 1
            if _shared.holders == 0:
                _shared.restore()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from giving each block's work arrays back to the system, only to ask again.

    Fresh pages cost up to three times the arithmetic done on them. The allocator keeps memory up to
    twice the largest array that it has seen freed, below 32 MiB. This one is never touched.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def ordered_map(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Yield ``function(item)`` in the order of the items, computing a few ahead on threads.

    Few tasks wait at a time, which bounds memory and lets Ctrl-C stop the work at once.
    """
    _keep_freed_memory()
    if len(items) < 2:
        yield from map(function, items)
        return
    workers = thread_count()
    with single_threaded_blas():
        if workers == 1 or _in_worker.get():
            yield from map(function, items)
            return
        with _shared.lock:
            if workers not in _shared.pools:
                _shared.pools[workers] = ThreadPoolExecutor(workers - 1, "econest")
            pool = _shared.pools[workers]
        pending: deque[_Task[R]] = deque()
        abandoned = threading.Event()
        try:
            for item in items:
                context = contextvars.copy_context()
                context.run(_abandoned.set, abandoned)
                pending.append(_Task(pool, partial(context.run, as_worker, function, item)))
                if len(pending) > 4 * workers:
                    yield _first_result(pending)
            while pending:
                yield _first_result(pending)
        finally:
            abandoned.set()
            for task in pending:
                task.future.cancel()


class _Task(Generic[R]):
    """A call that waits for the pool, and that the thread which needs it may take back."""

    def __init__(self, pool: ThreadPoolExecutor, call: Callable[[], R]) -> None:
        self.call, self.future = call, pool.submit(call)

    def take_back(self) -> None:
        """Make the call in this thread, unless the pool has begun it."""
        if self.future.cancel():
            self.future = Future()
            try:
                self.future.set_result(self.call())
            except Exception as error:
                self.future.set_exception(error)


def _first_result(pending: deque[_Task[R]]) -> R:
    """Work on later tasks until the first is done: waking a thread costs as much as a block."""
    for task in pending:
        if pending[0].future.done():
            break
        task.take_back()
    return pending.popleft().future.result()


def stop_if_abandoned() -> None:
    """End a long task of `ordered_map` whose result nobody waits for, as after Ctrl-C."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise CancelledError


def as_worker(function: Callable[[T], R], item: T) -> R:
    """Return ``function(item)``, marking the current context as one that starts no threads."""
    _in_worker.set(True)
    return function(item)
