"""Compile loops with Numba, and keep the result in the user's cache.

Importing Numba takes a few tenths of a second, so import a module that has compiled loops where
they are used. Without a working Numba, importing it raises an `IonoError`. A loop may use only
loops and constants of its own file, since Numba looks for changes in that file alone.
"""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np
from platformdirs import user_cache_path

from iono_casa import __version__
from iono_casa.core.errors import IonoError
from iono_casa.core.files import cache_folder

try:
    import numba
    from llvmlite.binding import get_host_cpu_name
    from numba.core import event
except Exception as error:  # a mismatch with numpy is also a SystemError or an AttributeError
    cause = " ".join(str(error).split()).rstrip(".")
    raise IonoError(
        f"Fitting offsets and warping pixels need Numba, which cannot be imported ({cause}). "
        "Install a Numba that suits this Python's numpy, and leave numpy as it is: "
        f"python -m pip install --upgrade numba numpy=={np.__version__}"
    ) from error
if numba.config.DISABLE_JIT:
    raise IonoError("iono_casa needs Numba's compiler. Unset NUMBA_DISABLE_JIT.")

F = TypeVar("F", bound=Callable[..., Any])

_DEFAULTS = {
    "nogil": True,
    # Everything in fastmath except the promise that no value is NaN or infinite.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",  # a test for division by zero would stop a loop from vectorising
}
_ROOM_BYTES = 1 << 20  # a folder that cannot take this much is as good as full


@overload
def compiled(function: F, /) -> F: ...
@overload
def compiled(**options: Any) -> Callable[[F], F]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile a function when it is first called. `options` are those of `numba.njit`."""
    if function is None:
        return partial(compiled, **options)
    folder, users_own = _kernel_folder(), numba.config.CACHE_DIR
    # Numba reads the setting as it decorates, so the user's own functions are cached as before.
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(function, cache=folder is not None, **(_DEFAULTS | options))
    finally:
        numba.config.CACHE_DIR = users_own


@cache
def _kernel_folder() -> Path | None:
    """Return a folder in the first writeable of NUMBA_CACHE_DIR, the user's cache and ours.

    The installed package is never used. Files left there outlive `pip uninstall`, and their
    folder then hides the next install.
    """
    chosen = [Path(name) for name in [numba.config.CACHE_DIR] if name]
    for parent in (*chosen, user_cache_path("iono_casa") / "kernels", cache_folder("kernels")):
        # Numba numbers its files without a lock, so unlike nodes of a cluster must not share them.
        folder = parent / f"{__version__}-{get_host_cpu_name()}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as trial:
                trial.write(bytes(_ROOM_BYTES))
            for file in folder.glob("*/*.nb[ci]"):
                if not file.read_bytes().endswith(b"."):  # a pickle that a crash has cut short
                    file.unlink(missing_ok=True)
            return folder
    return None


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once in a process what the wait is."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].__module__ or ""  # a user's function may have none
        if self.has_spoken or not module.startswith("iono_casa."):
            return
        self.has_spoken = True
        logging.getLogger(__name__).warning(
            "Compiling for this processor, which takes a few seconds. %s",
            f"Later runs reuse the result from {folder}."
            if (folder := _kernel_folder())
            else "No cache folder can be written, so every run will do so. Set IONO_CASA_CACHE to "
            "a folder that you can write.",
        )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
