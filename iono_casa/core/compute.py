"""Compiled kernels and the threads that run them.

Kernels release the GIL and are spread over plain threads. Numba's own thread pool is not used:
its fallback layer aborts when two threads call it, as they do under Dask.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from iono_casa.core.files import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Everything in fastmath except the promise that no value is NaN or infinite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: F) -> F:
    """Compile with Numba, and keep the machine code in `kernel_folder` if there is one."""
    from numba import config, njit

    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    if (folder := kernel_folder()) is None:
        return cast("F", njit(**options)(function))
    # Numba reads this setting as it decorates. It is put back for other packages' kernels.
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast("F", njit(cache=True, **options)(function))
    finally:
        config.CACHE_DIR = theirs


@cache
def kernel_folder() -> Path | None:
    """The first that can be written of NUMBA_CACHE_DIR, the user's cache and IONO_CASA_CACHE.

    Numba's own choice is the installed package. Files left there outlive `pip uninstall`, and
    their folder then hides the next install.
    """
    from platformdirs import user_cache_path

    chosen = [Path(name) for name in [os.environ.get("NUMBA_CACHE_DIR")] if name]
    for folder in (*chosen, user_cache_path("iono_casa") / "kernels", cache_folder("kernels")):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def thread_count() -> int:
    """IONO_CASA_THREADS, else OMP_NUM_THREADS, else the cores that this process may use."""
    for name in ("IONO_CASA_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(name, "")).isdecimal() and int(value) > 0:
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The function of each item, in order."""
    work = list(items)
    workers = min(thread_count(), len(work))
    if workers <= 1:
        return [function(item) for item in work]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, work))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """For many small matrices, on which the library's own threads only get in the way."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
