"""The result of ionoapply, whose keys depend on what was corrected."""

from typing_extensions import NotRequired, TypedDict

from iono_casa.interface.results.base import TaskResult


class ImageFigures(TypedDict):
    """The size and accuracy of the correction of one image."""

    shift: NotRequired[float]
    """For an image: the median size of the correction, in arcsec."""
    uncertainty: NotRequired[float]
    """For an image: the stated uncertainty of a corrected position, in arcsec."""
    statement: NotRequired[str]
    """For an image: a sentence that states the accuracy of its positions."""
    left_rms: NotRequired[float]
    """For an image: the rms of the offsets that header mode leaves, in arcsec. 0 for a warp."""
    left_max: NotRequired[float]
    """For an image: the largest offset that header mode leaves, in arcsec. 0 for a warp."""


class AppliedFile(ImageFigures):
    """What was done to one file."""

    infile: str
    """The file that was read."""
    outfile: str
    """The file that was written, or the input if it was changed in place."""
    mode: str
    """header, warp, list or undo; or unchanged for a PSF, a primary beam or weights."""


class CorrectedImageResult(TaskResult, AppliedFile):
    """The result of correcting one image, or of undoing its correction."""


class FieldShift(TypedDict):
    """The shift that was removed from one field of a measurement set."""

    field: int
    """The field's FIELD_ID."""
    name: str
    """The field's name."""
    frequency_mhz: float
    """The frequency at which these figures hold, from the mean of 1/frequency^2."""
    shift_east: float
    """The mean shift toward the east, apparent minus true, in arcsec."""
    shift_north: float
    """The mean shift toward the north, apparent minus true, in arcsec."""
    shift_rms: float
    """The rms change of the shift with time, in arcsec."""
    uncertainty: float
    """The radial rms error of the shift, in arcsec."""
    offset_left: float
    """The median offset that remains elsewhere in the field, in arcsec."""


class ApplycalArguments(TypedDict):
    """The keywords with which CASA's applycal applies a calibration table."""

    vis: str
    """The measurement set."""
    gaintable: list[str]
    """The table that was written."""
    interp: list[str]
    """The interpolation in time, which is nearest."""
    gainfield: NotRequired[list[str]]
    """nearest, if several fields were observed at once."""
    calwt: bool
    """False, since phases do not change the weights."""
    applymode: str
    """calonly, so that nothing is flagged."""


class ApplyResult(TaskResult, ImageFigures):
    """What ionoapply returns."""

    mode: NotRequired[str]
    """header, warp, mixed, list, visibilities, caltable or undo. Absent if only maps were made."""
    infile: NotRequired[str]
    """For one image: the file that was read."""
    outfile: NotRequired[str]
    """The file that was written or changed. For many inputs, that of the first image."""
    files: NotRequired[list[AppliedFile]]
    """For many inputs: what was done to each."""
    stack: NotRequired[str]
    """With stack: the file that holds the mean of the images."""
    weights: NotRequired[dict[str, float]]
    """With stack: each image's share of the weight, by its name."""
    maps: NotRequired[dict[str, str]]
    """With maps: the files of the maps named east, north and uncertainty."""
    n_rows: NotRequired[int]
    """For a source list: the number of positions that it holds."""
    n_moved: NotRequired[int]
    """For a source list: the number of positions that were moved."""
    n_outside: NotRequired[int]
    """For a source list: the number of positions outside the solution's field."""
    n_unreadable: NotRequired[int]
    """For a source list: the number of positions that could not be read."""
    offset: NotRequired[float]
    """For a source list: the median distance by which positions moved, in arcsec."""
    fields: NotRequired[list[FieldShift]]
    """For an MS: the shift that was removed from each field."""
    datacolumn: NotRequired[str]
    """For an MS: the column that was read."""
    column: NotRequired[str]
    """For an MS: the column that was written."""
    applycal: NotRequired[ApplycalArguments]
    """With caltable: the keywords that make applycal apply it."""
