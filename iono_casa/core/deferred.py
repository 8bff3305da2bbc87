"""Put off imports that a library makes and that this package does not use.

Only the command does this, in its own process. A program that imports iono_casa is left as it is.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any

# For a module that the command needs: the modules that it imports without using them as it starts,
# and the names that it takes from each. Together they are a third of the time of all imports. If a
# library does use one after all, it is imported then, and only the saving is lost.
_UNUSED: dict[str, dict[str, tuple[str, ...]]] = {
    "astropy.utils.data": {"astropy.units": ("Quantity", "UnitBase")},
    "scipy.ndimage": {"numpy.f2py": (), "numpy.testing": (), "scipy.special": ()},
    "scipy.spatial": {"scipy.spatial.transform": (), "scipy.special": ("rel_entr",)},
}


def import_lightly(*needed: str) -> None:
    """Import these modules, and put off the imports of theirs that are known to be unused."""
    for name in needed:
        import_module(name.partition(".")[0])
        # What cannot be imported beside stand-ins is imported as usual when it is needed.
        with suppress(ImportError), _standing_in(_UNUSED[name]):
            import_module(name)


@contextmanager
def _standing_in(unused: dict[str, tuple[str, ...]]) -> Iterator[None]:
    """Give stand-ins to the imports inside the block. Any later import gets the real module."""
    stand_ins = [_Module(name, taken) for name, taken in unused.items() if name not in sys.modules]
    try:
        yield
    finally:
        for stand_in in stand_ins:
            stand_in._withdraw()


class _Module(ModuleType):
    """This stands in for a module, and imports it when one of its attributes is first used."""

    def __init__(self, name: str, taken: tuple[str, ...]) -> None:
        super().__init__(name)
        for attribute in taken:
            setattr(self, attribute, _Attribute(attribute, (), {"_owner": self}))
        sys.modules[name] = self
        package, _, last = name.rpartition(".")
        if package in sys.modules:  # numpy and SciPy import a subpackage that they lack
            setattr(sys.modules[package], last, self)

    def __getattr__(self, name: str) -> Any:
        # `import` and `inspect` look for names such as __path__, and must not wake the module.
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        return getattr(self._real(), name)

    def _real(self) -> ModuleType:
        self._withdraw()
        return import_module(self.__name__)

    def _withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
            package, _, last = self.__name__.rpartition(".")
            if "." not in package and vars(sys.modules[package]).get(last) is self:
                delattr(sys.modules[package], last)


class _Attribute(type):
    """This stands in for a deferred class or function. It is a class, to serve in annotations."""

    _owner: _Module

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        return getattr(cls._owner._real(), cls.__name__)(*arguments, **keywords)

    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, getattr(cls._owner._real(), cls.__name__))
