"""The tasks. Each returns a dict that `json.dumps` accepts, or raises `IonoError`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iono_casa.tasks._apply import ionoapply
    from iono_casa.tasks._batch import ionobatch
    from iono_casa.tasks._budget import ionobudget
    from iono_casa.tasks._catalog import ionocatalog
    from iono_casa.tasks._correct import ionocorrect
    from iono_casa.tasks._export import ionoexport
    from iono_casa.tasks._fit import ionofit
    from iono_casa.tasks._image import ionoimage
    from iono_casa.tasks._locate import ionolocate
    from iono_casa.tasks._mosaic import ionomosaic
    from iono_casa.tasks._predict import ionopredict
    from iono_casa.tasks._report import ionoreport
    from iono_casa.tasks._sim import ionosim
    from iono_casa.tasks._sound import ionosound
    from iono_casa.tasks._stats import ionostats

__all__ = [
    "ionoapply",
    "ionobatch",
    "ionobudget",
    "ionocatalog",
    "ionocorrect",
    "ionoexport",
    "ionofit",
    "ionoimage",
    "ionolocate",
    "ionomosaic",
    "ionopredict",
    "ionoreport",
    "ionosim",
    "ionosound",
    "ionostats",
]


def __getattr__(name: str) -> Any:
    # Each task is loaded when first used, so that one does not pay for another's imports.
    if name not in __all__:
        raise AttributeError(f"module 'iono_casa.tasks' has no task {name!r}")
    return getattr(import_module(f"{__name__}._{name.removeprefix('iono')}"), name)


def __dir__() -> list[str]:
    return __all__
