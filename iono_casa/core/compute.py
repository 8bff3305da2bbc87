"""Share numerical work among threads.

Kernels and most of numpy release the GIL, so they are spread over plain threads. Numba's own thread
pool is not used: its fallback layer aborts when two threads call it, as they do under Dask.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def thread_count() -> int:
    """Return IONO_CASA_THREADS, else OMP_NUM_THREADS, else the cores that may be used."""
    for name in ("IONO_CASA_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(name, "")).isdecimal() and int(value) > 0:
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T], most: int | None = None) -> list[R]:
    """Return the function of each item, in order, using no more than `most` threads."""
    work = list(items)
    workers = min(thread_count(), len(work), most or len(work))
    if workers <= 1:
        return [function(item) for item in work]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, work))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread, since its own threads slow down work on many small matrices."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
