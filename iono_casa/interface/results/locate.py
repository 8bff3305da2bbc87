"""The result of ionolocate."""

from typing_extensions import NotRequired, TypedDict

from iono_casa.interface.results.base import TaskResult


class LocatedPosition(TypedDict):
    """A position with its error ellipse."""

    status: str
    """Either "detected" or, with no position, "not detected", "ambiguous" or "outside"."""
    ra: float | None
    """The right ascension, ICRS, in degrees."""
    dec: float | None
    """The declination, ICRS, in degrees."""
    major: float | None
    """The semi-major axis of the error ellipse at `confidence`, in arcsec."""
    minor: float | None
    """Its semi-minor axis, in arcsec."""
    pa: float | None
    """The angle of its major axis, in degrees east of north."""
    limit: float | None
    """If it was not detected, the flux above which it would have been, in the input's unit."""


class EpochPosition(LocatedPosition):
    """What one time and band shows of a target."""

    file: str
    """The image or list."""
    time: str | None
    """The middle of the observation, in UTC."""
    frequency_mhz: float | None
    """Its frequency."""
    method: str
    """What corrected it: "infield", "transfer", "theory" or "none"."""
    flux: float | None
    """The peak in an image, or the flux in a list, in the input's unit."""


class ErrorParts(TypedDict):
    """Where the error comes from."""

    centroid: float
    """The radial rms from the noise of the target's own position, in arcsec."""
    ionosphere: float
    """That from the ionosphere and the noise of the calibrators, which more nights also reduce."""
    reference: float
    """That from the reference's errors and the sources' shapes, which every epoch shares."""


class Counterpart(TypedDict):
    """A source of the other catalogue that may be the target."""

    ra: float
    """Its right ascension, ICRS, in degrees."""
    dec: float
    """Its declination, ICRS, in degrees."""
    probability: float
    """The probability that it is the counterpart."""
    separation: float
    """Its distance from the target, in arcsec."""
    magnitude: float | None
    """Its magnitude, if the catalogue has one."""


class LocatedTarget(LocatedPosition):
    """One target, from all the epochs that detected it."""

    errors: ErrorParts | None
    """The parts of its error, which add in quadrature."""
    tail_dof: float | None
    """The degrees of freedom of the Student's t that its error follows."""
    n_detections: int
    """The number of epochs that were combined."""
    chi_squared: float | None
    """The scatter of those, against the errors that they do not share."""
    dof: int
    """The degrees of freedom of that chi-squared."""
    moves: bool
    """True if a source that stays in one place would scatter so much under once in a hundred."""
    epochs: list[EpochPosition]
    """Each time and band, in order of time."""
    counterparts: list[Counterpart]
    """The candidates, best first: up to 20 with a probability of 0.001 or more."""
    probability_none: float | None
    """The probability that the catalogue has no counterpart, if one was given and covers it."""


class LocateResult(TaskResult):
    """What ionolocate returns."""

    targets: list[LocatedTarget]
    """The targets, in the order given."""
    confidence: float
    """The share of the errors that each ellipse holds."""
    method: str
    """The best method that any epoch used: "infield", "transfer", "theory" or "none"."""
    n_matched: int
    """The median number of calibrators in an epoch."""
    share: NotRequired[float]
    """The share of targets that were taken to have a counterpart in the catalogue."""
    outfile: NotRequired[str]
    """The table."""
    regionout: NotRequired[str]
    """The DS9 file."""
    report: NotRequired[str]
    """The report."""
