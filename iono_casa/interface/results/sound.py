"""The result of ionosound."""

from typing_extensions import TypedDict

from iono_casa.interface.results.base import TaskResult


class FittedLayer(TypedDict):
    """One layer of the fitted ionosphere."""

    tec: float
    """The layer's vertical TEC in TECU."""
    tec_error: float
    """The standard error of tec."""
    height: float
    """Its mean height in km."""
    height_error: float
    """The standard error of height."""
    thickness: float
    """Its thickness in km."""
    thickness_error: float
    """The standard error of thickness."""
    unconstrained: list[str]
    """Those of tec, height and thickness that the data do not measure."""


class SectorTec(TypedDict):
    """The vertical TEC in one sector of azimuth."""

    azimuth_from: float
    """The azimuth at which the sector starts, in degrees."""
    azimuth_to: float
    """The azimuth at which it ends, in degrees."""
    n_sources: int
    """The number of sources in it."""
    vtec: float
    """Its vertical TEC in TECU."""
    vtec_error: float
    """The standard error of vtec."""


class SoundResult(TaskResult):
    """What ionosound returns. Fitted figures are None for a field that is too small to fit."""

    vtec: float | None
    """The vertical TEC in TECU. Like each fitted figure, None if the field is too small to fit."""
    vtec_error: float | None
    """The standard error of vtec."""
    dtec_dlon: float | None
    """The gradient of the TEC, in TECU for each degree of east longitude."""
    dtec_dlon_error: float | None
    """The standard error of dtec_dlon."""
    dtec_dlat: float | None
    """The gradient of the TEC, in TECU for each degree of latitude."""
    dtec_dlat_error: float | None
    """The standard error of dtec_dlat."""
    height: float | None
    """The mean height of the F layer in km."""
    height_error: float | None
    """The standard error of height."""
    thickness: float | None
    """The thickness of the F layer in km."""
    thickness_error: float | None
    """The standard error of thickness."""
    rotation: float | None
    """The instrument's rotation about the zenith, in degrees from north to west."""
    rotation_error: float | None
    """The standard error of rotation."""
    constrained: bool
    """True if the fit converged and vtec is more than three times its error."""
    unconstrained: list[str]
    """The names of the figures above that the data do not measure."""
    layers: list[FittedLayer]
    """The fitted layers, with the F layer first."""
    sectors: list[SectorTec]
    """With sectors: the TEC in each sector that could be fitted."""
    residual: float | None
    """The median offset that the fit leaves, in arcsec."""
    ionosphere: str
    """The fit as text that ionopredict takes as its ionosphere. Empty without a converged fit."""
    n_sources: int
    """The number of sources that were used."""
    time: str
    """The time of the sounding in UTC."""
    iri_vtec: float
    """The vertical TEC that IRI gives for that site and time, in TECU."""
    outfile: str
    """The JSON file that was written, or empty."""
