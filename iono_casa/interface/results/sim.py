"""The result of ionosim."""

from iono_casa.interface.results.base import TaskResult


class SimResult(TaskResult):
    """What ionosim returns."""

    image: str
    """The simulated image."""
    reference: str
    """The reference catalogue, which has errors of its own."""
    unlisted: str
    """The true positions of the sources that the catalogue lacks."""
    solution: str
    """The true offsets, as a solution file."""
    vis: str
    """The measurement set, or empty if none was asked for."""
    offset: float
    """The median offset of the sources in the image, in arcsec."""
