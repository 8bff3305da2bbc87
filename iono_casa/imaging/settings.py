"""The parsed arguments of ionoimage."""

from __future__ import annotations

import math
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.paths import as_list
from iono_casa.core.quantities import parse_quantity
from iono_casa.imaging.overlays import GaussianBeam
from iono_casa.interface.spec import Names
from iono_casa.ladder.request import Request

# ducc0 takes no smaller image, and the warp no larger one.
_SIZES = (32, 32768)


@dataclass(frozen=True)
class ImagingSettings:
    """The arguments of ionoimage, which its docstring describes. `fit` holds those of the fit.

    `interval_s` is None for "auto".
    """

    vis: Path
    outfile: Path
    outvis: Path | None
    solution: Path | None
    imsize: int
    cell_arcsec: float
    weighting: str
    robust: float
    field: str
    spw: str
    datacolumn: str
    interval_s: float | None
    niter: int
    nsigma: float
    threshold_jy: float
    multiscale: bool
    correct: bool
    scheduler: str
    overwrite: bool
    fit: Request
    outside: list[str]
    subtractoutside: bool
    mask: Path | None
    automask: float
    pb: Path | GaussianBeam | None
    pblimit: float

    @property
    def inputs(self) -> list[Path]:
        """Every file that may be read, none of which an output may replace."""
        named = [Path(name).expanduser() for name in self.outside if len(name) < 250]
        own = [path for path in (self.solution, self.mask, self.pb) if isinstance(path, Path)]
        return [*self.fit.files, *named, *own]

    def __post_init__(self) -> None:
        if not self.cell_arcsec or not _SIZES[0] <= self.imsize <= _SIZES[1]:
            raise IonoError(
                f"{self.vis}: give imsize, from {_SIZES[0]} to {_SIZES[1]} pixels on a side, and "
                "cell, as in '15arcsec'. A cell of a quarter of the beam is usual."
            )
        limits = {"niter": self.niter, "nsigma": self.nsigma, "threshold": self.threshold_jy}
        for name, value in (limits | {"automask": self.automask}).items():
            if not 0 <= value < math.inf:
                raise IonoError(f"{name}={value:g} must be zero or more.")
        if not 0 < self.pblimit < 1:
            raise IonoError(f"pblimit={self.pblimit:g} must be between 0 and 1.")
        if not -2 <= self.robust <= 2:
            raise IonoError(f"robust={self.robust} must be from -2 to 2.")
        if not self.correct and (self.outvis or self.solution):
            raise IonoError(
                f"{self.vis}: without correct there is no use for solution or outvis. Omit them."
            )
        if self.subtractoutside and not self.outvis:
            raise IonoError(
                f"{self.vis}: subtractoutside acts on outvis, and there is none. Give outvis. The "
                "image is free of those sources in any case."
            )


def parse_interval(interval: object) -> float | None:
    """Give the interval in seconds, or None for "auto"."""
    is_auto = isinstance(interval, str) and interval.strip().lower() == "auto"
    interval_s = None if is_auto else parse_quantity(interval, "s", "interval", "60s")
    if interval_s is not None and interval_s <= 0:
        raise IonoError(f"interval={interval!r} must be greater than zero.")
    return interval_s


def parse_outside(outside: Names) -> list[str]:
    """Give the words, files and directions of the parameter `outside`."""
    words = as_list(outside) or ["auto"]
    return [word.lower() if word.lower() in ("auto", "none") else word for word in words]


def require_extra() -> None:
    """Refuse to start without the gridder and CLEAN."""
    for name in ("ducc0", "radler"):
        try:
            import_module(name)
        except ImportError as error:
            raise IonoError(
                f"ionoimage needs {name}, which cannot be loaded ({error}). Install the extra "
                "'image': pip install \"iono_casa[image]\". It has wheels for Linux only."
            ) from error
