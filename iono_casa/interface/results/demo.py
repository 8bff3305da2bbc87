"""The result of the demo command."""

from typing import Annotated, Any, TypeAlias

from iono_casa.interface.results.fit import CorrectKeys


class DemoKeys(CorrectKeys):
    """What the demo returns."""

    error_before: float
    """The rms position error before correction of sources that the fit never saw, in arcsec."""
    error_after: float
    """Their rms position error after correction, in arcsec."""
    picture: str
    """The file that shows sources before and after."""


DemoResult: TypeAlias = Annotated[dict[str, Any], DemoKeys]
