"""The result of ionobudget."""

from typing_extensions import TypedDict

from iono_casa.interface.results.base import TaskResult


class BudgetFigures(TypedDict):
    """The effects of the ionosphere that a planned observation should expect."""

    beam: float
    """The width of the synthesised beam, in arcsec."""
    wedge: float
    """The shift that the horizontal gradient causes, in arcsec."""
    spherical: float
    """The shift that the curvature of the layer causes, in arcsec."""
    shift: float
    """The regular shift of the field centre from both causes, in arcsec."""
    scatter: float
    """The radial rms of the irregular shift, in arcsec."""
    distortion: float
    """The radial rms of the shift of the field's edge against its centre, in arcsec."""
    smearing: float
    """The radial rms of the change of the shift within one image, in arcsec."""
    phase: float
    """The rms irregular phase on the longest baseline, in degrees."""
    peak_loss: float
    """The fraction of a point source's peak that smearing and defocusing take."""
    opacity: float
    """Komesaroff's sigma: the square of the cutoff frequency over the observing frequency."""


class BudgetResult(TaskResult, BudgetFigures):
    """What ionobudget returns."""

    advice: str
    """The correction that is worth making: "none", "header" or "warp"."""
    worthwhile: bool
    """True unless the advice is "none"."""
