"""Compile kernels in other processes, so that a first run uses more than one core.

Numba compiles one function at a time in a process. A run therefore names the kernels that it will
need later. If it finds the cache empty, a child process compiles each of them into the cache while
the run compiles its first one. A child that fails costs nothing but time: the run then compiles
that kernel itself.
"""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from iono_casa.core.compute import thread_count

_PROGRAM = """
import sys
module, function, *sys.path[:] = sys.argv[1:]
getattr(__import__(module, fromlist=[function]), function)()
"""
# A child takes a few seconds, so one that takes this long is stuck.
_PATIENCE_S = 120


@dataclass(eq=False)
class _Need:
    """A function that calls some kernels, and the child that runs it once one is started."""

    example: Callable[[], object]
    child: subprocess.Popen[bytes] | None = None


_needs: list[_Need] = []


@contextmanager
def needing(example: Callable[[], object]) -> Iterator[None]:
    """Say that the work inside may need the kernels that `example` calls.

    `example` is a module's function that calls them on tiny arrays of the usual types. No child
    outlives the block.
    """
    _needs.append(need := _Need(example))
    try:
        yield
    finally:
        _needs.remove(need)
        if need.child:
            need.child.kill()
            need.child.wait()


def start() -> None:
    """Start a child for each need that has none, if there is more than one core."""
    if thread_count() < 2 or not sys.executable:
        return
    for need in [need for need in _needs if need.child is None]:
        names, silent = (need.example.__module__, need.example.__name__), subprocess.DEVNULL
        words = [sys.executable, "-c", _PROGRAM, *names, *map(str, sys.path)]
        with suppress(OSError):
            need.child = subprocess.Popen(words, stdin=silent, stdout=silent, stderr=silent)


def wait_until(is_ready: Callable[[], bool]) -> None:
    """Wait until the condition holds, or until no child is left at work."""
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline and not is_ready():
        if not any(need.child and need.child.poll() is None for need in list(_needs)):
            return
        time.sleep(0.02)
