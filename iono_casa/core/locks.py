"""Make runs on one file take turns, by advisory locks that the system frees after a kill."""

from __future__ import annotations

import fcntl
import hashlib
import math
import os
import resource
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from iono_casa.core.errors import IonoError

LOCK_PREFIX = ".iono-lock-"

_held: set[tuple[int, int, Path]] = set()


@contextmanager
def locked(*paths: Path) -> Iterator[None]:
    """Wait for, and hold, the sole right to change these files or tables in place.

    Hold it from before the input is read until its replacement has been renamed. A thread may take
    it again. Give all the files of a set in one call, so that two runs cannot wait for each other.
    """
    for path in paths:
        if path.exists() and not os.access(path, os.W_OK):
            raise IonoError(f"{path}: is read-only. Change its permissions, or give outfile.")
    with ExitStack() as stack:
        for path in sorted({path.resolve() for path in paths}):
            stack.enter_context(turn_at(path))
        yield


@contextmanager
def turn_at(path: Path) -> Iterator[None]:
    """Lock one name, which need not exist, by a hidden file beside it."""
    lock = path.parent.resolve() / f"{LOCK_PREFIX}{short_digest(path.name)}"
    key = (os.getpid(), threading.get_ident(), lock)
    if key in _held:
        yield
        return
    with lock_file(lock):
        _held.add(key)
        try:
            yield
        finally:
            _held.remove(key)


def short_digest(name: str) -> str:
    """Shorten a file's name, however long, to a digest for the names of hidden files."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]


@contextmanager
def lock_file(lock: Path, wait_s: float = math.inf) -> Iterator[bool]:
    """Hold `lock`, and remove it on leaving. Gives False if it could not be had in `wait_s`.

    That is also so where no file can be made, or the file system has no locks. The filelock
    package is not used because some of its versions leave the file behind.
    """
    descriptor = _acquire(lock, time.monotonic() + wait_s)
    try:
        yield descriptor is not None
    finally:
        if descriptor is not None:
            with suppress(OSError):
                lock.unlink()
                fcntl.flock(descriptor, fcntl.LOCK_UN)  # a forked child would keep it otherwise
            os.close(descriptor)


def _acquire(lock: Path, deadline_s: float) -> int | None:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except OSError:
            return None
        with ExitStack() as unless_kept:
            unless_kept.callback(os.close, descriptor)
            _allow_more_open_files(descriptor)
            with suppress(OSError):
                os.fchmod(descriptor, 0o666)  # other users of the folder lock it too
            try:
                fcntl.flock(
                    descriptor, fcntl.LOCK_EX | (fcntl.LOCK_NB if deadline_s < math.inf else 0)
                )
            except BlockingIOError:
                if time.monotonic() >= deadline_s:
                    return None
                time.sleep(0.05)
                continue
            except OSError:
                lock.unlink(missing_ok=True)
                return None
            # The last holder removes the file, and a lock on a removed file keeps nobody out.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    unless_kept.pop_all()
                    return descriptor


def _allow_more_open_files(descriptor: int) -> None:
    """Raise the usual limit of 1,024 open files, since a set holds a lock for each image."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < soft < 2 * descriptor:
        with suppress(OSError, ValueError):
            wanted = 2 * soft if hard == resource.RLIM_INFINITY else min(2 * soft, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
