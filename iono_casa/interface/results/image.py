"""The result of ionoimage."""

from typing import TypedDict

from iono_casa.interface.results.base import TaskResult


class OutsideResult(TypedDict):
    """A source outside the image that was subtracted."""

    ra: float
    """Its median apparent right ascension, in ICRS degrees."""
    dec: float
    """Its median apparent declination."""
    flux: float
    """Its median apparent flux at the reference frequency, in Jy."""


class ImageResult(TaskResult):
    """What ionoimage returns."""

    outfile: str
    """The restored image, in the true frame."""
    model: str
    """The model image, in Jy/pixel."""
    residual: str
    """The residual image."""
    psf: str
    """The point spread function at the centre."""
    solution: str
    """The solution that was fitted or given, or "" without correct."""
    outvis: str
    """The new measurement set, or "" if none was asked for."""
    datacolumn: str
    """The column that was imaged, which is the one corrected in outvis."""
    method: str
    """How the offsets were found: "infield", "transfer", "theory" or "none"."""
    n_matched: int
    """The number of sources that match the reference, summed over the intervals."""
    offset_before: float | None
    """The median offset, measured or predicted, in arcsec. None for the method "none"."""
    offset_after: float | None
    """The median error left, in arcsec: on sources left out of a fit, or as expected."""
    uncertainty: float | None
    """The median radial rms error of the correction, in arcsec. None without correct."""
    interval: float
    """The median length of the intervals, in seconds."""
    n_intervals: int
    """The number of intervals."""
    n_subbands: int
    """The largest number of sub-bands in an interval, each with its own scale of the offsets."""
    n_rounds: int
    """How often the solution was improved from the residuals."""
    iterations: int
    """The number of CLEAN iterations in the model."""
    beam: list[float]
    """The restoring beam: its major and minor axes in arcsec, and its angle in degrees."""
    peak: float
    """The brightest pixel of the restored image, in Jy/beam."""
    noise: float
    """The noise of the residual image from its median deviation, in Jy/beam."""
    curvature_loss: float
    """The estimated share of each peak that is lost because the screen curves across the array."""
    peak_loss: float
    """The estimated share of each peak that is lost to that and to motion within an interval."""
    alpha: str
    """The image of the spectral index, or "" if the band is too narrow for one."""
    pbcor: str
    """The image divided by the primary beam, or "" without pb."""
    frequency: float
    """The reference frequency, at which the images give fluxes, in Hz."""
    n_planes: int
    """The number of sub-bands that were cleaned together."""
    round_noise: list[float]
    """The noise with the first fit and after each round on the residuals, in Jy/beam."""
    outside: list[OutsideResult]
    """The sources outside the image that were subtracted."""
