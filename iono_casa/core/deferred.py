"""Put off imports that a library makes and that this package does not use.

Only the command does this, in its own process. A program that imports iono_casa is left as it is.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# SciPy imports these as it starts, without using them. Together they take a tenth of a second.
_UNUSED = ("numpy.f2py", "numpy.testing", "scipy.spatial.transform")


class _DeferredModule(ModuleType):
    """Stands for a module, and imports it when one of its attributes is first asked for."""

    def __getattr__(self, name: str) -> Any:
        # Tools such as `inspect` look through all modules for such names, and must not wake it.
        if name.startswith("__") and name not in ("__path__", "__all__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def defer_unused_imports() -> None:
    """Put a stand-in in the place of each unused module that is not yet imported."""
    import numpy

    for name in _UNUSED:
        if name not in sys.modules:
            sys.modules[name] = stand_in = _DeferredModule(name)
            if name.startswith("numpy."):  # or numpy would import it on being asked for it
                setattr(numpy, name.removeprefix("numpy."), stand_in)
