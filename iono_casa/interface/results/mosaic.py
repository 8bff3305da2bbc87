"""The result of ionomosaic."""

from typing_extensions import TypedDict

from iono_casa.interface.results.base import TaskResult
from iono_casa.interface.results.batch import BadImage


class MosaicSnapshot(TypedDict):
    """One snapshot of a mosaic. None is a figure that it lacks."""

    image: str
    """Its name."""
    used: bool
    """True if it is in the mosaic."""
    verdict: str
    """Either "good" or "bad"."""
    reason: str
    """Why it is bad, or ""."""
    n_matched: int | None
    """The number of its sources that match the reference."""
    error: float | None
    """The median error left after the correction, without the sources' own noise, in arcsec."""
    blur: float | None
    """The area of its compact sources over that of its restoring beam."""
    noise: float | None
    """The median noise around its sources, in the image's unit."""
    flux_scale: float | None
    """Its fluxes over those of the median snapshot, before any scaling."""
    factor: float
    """The number by which fluxscale multiplied it."""
    share: float
    """Its share of the mosaic's weight."""
    pb: str
    """Its primary beam, or ""."""
    solution: str
    """The solution that corrected it, or ""."""


class MosaicResult(TaskResult):
    """What ionomosaic returns."""

    outfile: str
    """The mosaic."""
    weight: str
    """Its weight map, an inverse variance in (Jy/beam)^-2."""
    psf: str
    """Its PSF map for Aegean: major and minor FWHM and position angle in degrees, and the blur."""
    report: str
    """The report, or "" if none was asked for."""
    n_used: int
    """The number of snapshots that were summed."""
    noise: float
    """The median noise that the weight map predicts, in the images' unit."""
    rejected: list[BadImage]
    """The snapshots that were left out, because they are bad or cannot be read."""
    snapshots: list[MosaicSnapshot]
    """The figures, the verdict and the flux factor of every snapshot, in order."""
