"""The result of the demo command."""

from iono_casa.interface.results.fit import CorrectResult


class DemoResult(CorrectResult):
    """What the demo returns."""

    error_before: float
    """The rms position error before correction of sources that the fit never saw, in arcsec."""
    error_after: float
    """Their rms position error after correction, in arcsec."""
    picture: str
    """The file that shows sources before and after."""
