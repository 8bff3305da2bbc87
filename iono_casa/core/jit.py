"""Compile loops with Numba once, as kernels that later runs load without starting Numba.

Starting Numba takes longer than most kernels ever run. So the machine code of each kernel is kept
in the user's cache, and `machine_code` loads it. Numba is imported only when that cache lacks it.

A kernel that Python calls takes numbers, arrays and tuples of them, returns nothing, and allocates
nothing: the caller passes its output and its work space. It releases the GIL. It may use only
kernels and constants of its own file, since that file's text is what identifies it in the cache.
"""

from __future__ import annotations

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from iono_casa.core import machine_code, precompile
from iono_casa.core.errors import IonoError
from iono_casa.core.files import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)
_LOCK = threading.RLock()
# Numba's environment variables that change the machine code.
_TARGET_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")
_OPTIONS = {
    "nogil": True,
    # Everything in fastmath except the promise that no value is NaN or infinite.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    # With no memory manager, the machine code needs nothing of Numba's when it runs.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Mark a function to be compiled when it is first called."""
    return cast("F", _Kernel(function))


def intrinsic(function: Callable[..., Any]) -> Any:
    """Mark a function as `numba.extending.intrinsic` does, without importing Numba yet."""
    return _Intrinsic(function)


class _Intrinsic:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


class _Kernel:
    def __init__(self, function: Any) -> None:
        update_wrapper(self, function)
        self.function = function
        self._loaded: dict[Hashable, Callable[..., None]] = {}

    def __call__(self, *arguments: Any) -> None:
        words: list[float] = []
        kinds = machine_code.flatten(arguments, words)
        if (run := self._loaded.get(kinds)) is None:
            with _LOCK:
                if kinds not in self._loaded:
                    self._loaded[kinds] = self._load(kinds, arguments, words)
                run = self._loaded[kinds]
        run(arguments, words)

    def _load(self, kinds: Hashable, arguments: Any, words: list[float]) -> Callable[..., None]:
        """Return a function of the arguments and their words, from the cache or from Numba."""
        try:
            path = self._cache_path(kinds)
        except (ImportError, OSError) as error:  # llvmlite comes with Numba
            raise _without_numba(error) from error
        precompile.wait_until(lambda: bool(_read(path)))
        if not (code := _read(path)):
            if path is not None:
                precompile.start()
            _require_numba()
            _announce_compilation()
            if code := self._compile(arguments, words):
                _write(path, code)
        if code and (run := machine_code.load(code, words)):
            return lambda _, words: run(words)
        log.info("%s is run through Numba itself, which starts more slowly.", self.function)
        _require_numba()
        dispatcher = _dispatcher(self.function, from_python=True)
        return lambda arguments, _: dispatcher(*arguments)

    def _compile(self, arguments: Any, words: list[float]) -> bytes | None:
        import numba

        if numba.config.DISABLE_JIT:
            raise IonoError("iono_casa needs Numba's compiler. Unset NUMBA_DISABLE_JIT.")
        dispatcher = _dispatcher(self.function, from_python=False)
        signature = tuple(map(numba.typeof, arguments))
        dispatcher.compile(signature)
        return machine_code.export(dispatcher, signature, words)

    def _cache_path(self, kinds: Hashable) -> Path | None:
        """Return the cache file for this code, these kinds of argument and this processor."""
        chosen = [os.environ.get(f"NUMBA_{name}") for name in _TARGET_SETTINGS]
        digest = hashlib.sha256(repr((kinds, machine_code.host(), chosen)).encode())
        if (folder := kernel_folder()) is None:
            return None
        try:
            for source in (self.function.__code__.co_filename, __file__, machine_code.__file__):
                digest.update(Path(source).read_bytes())
        except OSError:
            return None
        return folder / f"{self.function.__name__}-{digest.hexdigest()[:32]}.kernel"


@cache
def _dispatcher(function: Any, from_python: bool) -> Any:
    """Return Numba's form of a function, in which the kernels that it calls are Numba's too."""
    import numba.extending

    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(used := scope.get(name), _Kernel):
            scope[name] = _dispatcher(used.function, from_python=False)
        elif isinstance(used, _Intrinsic):
            scope[name] = numba.extending.intrinsic(used.function)
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
    return numba.njit(no_cpython_wrapper=not from_python, **_OPTIONS)(copy)


def _require_numba() -> None:
    try:
        import numba  # noqa: F401
    except Exception as error:  # a mismatch with numpy is also a SystemError or an AttributeError
        raise _without_numba(error) from error


def _without_numba(error: Exception) -> IonoError:
    cause = " ".join(str(error).split()).rstrip(".")
    return IonoError(
        f"Fitting offsets and warping pixels need Numba, which cannot be imported ({cause}). "
        "Install a Numba that suits this Python's numpy, and leave numpy as it is: "
        f"python -m pip install --upgrade numba numpy=={np.__version__}"
    )


@cache
def _announce_compilation() -> None:
    """Say once in a process what the wait is."""
    if folder := kernel_folder():
        log.warning(
            "Compiling for this processor, which takes a few seconds. Later runs reuse the result "
            "from %s.",
            folder,
        )
    else:
        log.warning(
            "Compiling for this processor, which takes a few seconds. No cache folder can be "
            "written, so every run will do so. Set IONO_CASA_CACHE to a folder that you can write."
        )


@cache
def kernel_folder() -> Path | None:
    """Return the first writeable one of NUMBA_CACHE_DIR, the user's cache and IONO_CASA_CACHE.

    The installed package is never used. Files left there outlive `pip uninstall`, and their
    folder then hides the next install.
    """
    from platformdirs import user_cache_path

    chosen = [Path(name) for name in [os.environ.get("NUMBA_CACHE_DIR")] if name]
    for folder in (*chosen, user_cache_path("iono_casa") / "kernels", cache_folder("kernels")):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _read(path: Path | None) -> bytes | None:
    """Return the machine code in a file, or None if it is missing or fails its checksum."""
    if path is not None:
        with suppress(OSError):
            content = path.read_bytes()
            checksum, code = content[:32], content[32:]
            if hashlib.sha256(code).digest() == checksum:
                return code
    return None


def _write(path: Path | None, code: bytes) -> None:
    """Keep machine code behind its checksum, by which a file that is half written is ignored."""
    if path is None:
        return
    try:
        path.write_bytes(hashlib.sha256(code).digest() + code)
    except OSError as error:
        _announce_unwritable(path.parent, error.strerror)


@cache
def _announce_unwritable(folder: Path, cause: str | None) -> None:
    log.warning(
        "%s: cannot be written (%s), so the next run will compile again. Set NUMBA_CACHE_DIR to a "
        "folder that you can write.",
        folder,
        cause,
    )
