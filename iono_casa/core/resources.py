"""Turn a lack of memory, threads or disk into one error that names the user's file."""

from __future__ import annotations

import errno
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from iono_casa.core.errors import IonoError

# How the loader, Python's threads and libraries in C++ say that memory ran out.
_NO_MEMORY = re.compile(
    "failed to map segment|cannot allocate memory|can't start new thread|bad_alloc", re.IGNORECASE
)


def is_out_of_memory(error: BaseException) -> bool:
    """Say whether an error comes from a lack of memory, under whichever name it was raised."""
    if isinstance(error, IonoError):
        return False
    is_refused = isinstance(error, OSError) and error.errno == errno.ENOMEM
    return isinstance(error, MemoryError) or is_refused or bool(_NO_MEMORY.search(str(error)))


@contextmanager
def naming_failures(subject: str) -> Iterator[None]:
    """Raise an IonoError that names the file `subject`, if memory or a file is refused."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not is_out_of_memory(cause):
            cause = cause.__cause__  # a reader or writer may have blamed its file
        if cause is not None:
            # A caller that keeps the error, as a shell does, must not keep the arrays with it.
            traceback.clear_frames(cause.__traceback__)
            traceback.clear_frames(error.__traceback__)
            raise IonoError(_too_little(subject, str(cause))) from None
        if isinstance(error, OSError):
            raise IonoError(f"{error.filename or subject}: {error.strerror or error}.") from error
        raise


def require_memory(size: float, subject: str, what: str) -> None:
    """Refuse work that is sure to need more than the `size` bytes that there can be.

    Linux grants memory that it does not have, and kills the process when that is used.
    """
    if size > (limit := memory_limit()):
        need = f"{what} needs at least {size / 1e9:.1f} GB, and there are {limit / 1e9:.1f} GB"
        raise IonoError(_too_little(subject, need))


def memory_limit() -> float:
    """Return the bytes of memory and swap, or a container's or job's limit. It may be infinite."""
    limits = [float("inf")]
    with suppress(OSError):
        sizes_kb = re.findall(r"(?:Mem|Swap)Total: *(\d+)", Path("/proc/meminfo").read_text())
        limits.append(1024.0 * sum(map(int, sizes_kb)) or limits[0])
        groups = re.findall(r"^0::/(.*)", Path("/proc/self/cgroup").read_text(), re.MULTILINE)
        for group in (part for one in map(Path, groups) for part in (one, *one.parents)):
            with suppress(OSError, ValueError):  # it holds "max" if there is no limit
                limits.append(float(Path("/sys/fs/cgroup", group, "memory.max").read_text()))
    return min(limits)


def _too_little(subject: str, detail: str) -> str:
    detail = " ".join(detail.split())[:200].rstrip(".")
    return (
        f"{subject}: there is too little memory{f' ({detail})' * bool(detail)}. Ask for a smaller "
        "image or less data, set IONO_CASA_THREADS lower, or use a machine with more."
    )
