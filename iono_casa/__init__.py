"""Take ionospheric position errors out of low-frequency radio images.

The public interface is `iono_casa.tasks`, `iono_casa.theory`, `iono_casa.casa`, `Solution`,
`IonoError` and the ``iono-casa`` command. Every other module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from iono_casa.core.errors import IonoError

if TYPE_CHECKING:
    from iono_casa.solution.model import Solution

__version__ = "0.3.0"
__all__ = ["IonoError", "Solution"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `iono-casa --version` does not wait for numpy.
    if name == "Solution":
        return import_module("iono_casa.solution.model").Solution
    if name in ("tasks", "theory"):
        return import_module(f"iono_casa.{name}")
    raise AttributeError(f"module 'iono_casa' has no attribute {name!r}")
