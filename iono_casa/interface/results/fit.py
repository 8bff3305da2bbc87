"""The results of the tasks that make a solution: ionofit, ionocorrect and ionopredict."""

from typing_extensions import NotRequired, TypedDict

from iono_casa.interface.results.base import TaskResult


class QualityFigures(TypedDict):
    """The state of the ionosphere. None is a figure that the data cannot give."""

    offset_200mhz: float | None
    """The median offset, scaled to 200 MHz, in arcsec."""
    activity: float | None
    """The MWA's figure, which rises with the size and the alignment of the offsets."""
    anisotropy: float | None
    """The scatter of the fitted offsets along their leading axis, over that across it."""
    direction: float | None
    """The position angle of that axis, in degrees from north through east."""
    correlation_scale: float | None
    """The separation at which the correlation of the offsets falls to 1/e, in degrees."""
    non_gradient: float | None
    """The share of curl in the field: 0 for a pure gradient and 1 for a pure rotation."""
    sunrise: bool | None
    """True if the observation is near sunrise."""
    disturbed: bool | None
    """True if the offsets vary more than on a usual night, by Erickson's rule."""


class CheckFigures(TypedDict):
    """The comparison with a catalogue that was not fitted."""

    reference: str
    """The name of that catalogue."""
    n_matched: int
    """The number of sources that match it."""
    offset_before: float | None
    """Their median offset from it as measured, in arcsec. None if none match."""
    offset_after: float | None
    """Their median offset from it once corrected, in arcsec. None if none match."""


class FacetFigures(TypedDict):
    """One facet, and the shift that it has on top of the smooth field."""

    name: str
    """Its label in the file, or "facet_" and its number from 1."""
    ra: float
    """The right ascension of its centroid, in degrees."""
    dec: float
    """The declination of its centroid, in degrees."""
    n_calibrators: int
    """The number of its sources that the fit used."""
    shift_east: float
    """Its eastward shift, apparent minus true, in arcsec."""
    shift_north: float
    """Its northward shift, apparent minus true, in arcsec."""
    shift_error: float
    """The radial rms error of that shift, in arcsec."""
    offset_after: float | None
    """The median residual of its calibrators when left out, in arcsec. None if it has none."""


class InputFigures(TypedDict):
    """One input of a fit."""

    path: str
    """Its absolute path."""
    time: float
    """The time at which it was fitted, as an MJD, or 0 if it had none."""
    stated: NotRequired[float]
    """The time in its header, as an MJD."""
    duration_s: NotRequired[float]
    """Its length."""
    fingerprint: NotRequired[str]
    """A digest of some of its content, by which it is known under another name."""
    intervals: NotRequired[str]
    """How WSClean cut the measurement set, as "FIRST:END/COUNT"."""
    own_field: NotRequired[str]
    """If its date is wrong: the name of the field that was fitted to it alone."""
    frequency_hz: NotRequired[float]
    """The frequency of that field."""
    bandwidth_hz: NotRequired[float]
    """The width of that field's band."""
    uncertainty: NotRequired[float]
    """The median radial rms error of that field, in arcsec."""


class WaveFigures(TypedDict):
    """A plane wave that crosses the field during a series."""

    period_s: float
    """Its period at a fixed place among the sources, in seconds."""
    wavelength: float
    """Its wavelength on the sky, in degrees."""
    heading: float
    """The direction toward which it travels, in degrees from north through east."""
    amplitude: float
    """The largest offset that it causes, in arcsec."""


class MotionFigures(TypedDict):
    """How the ionosphere moved and changed during a series. Errors are one sigma."""

    east_deg_per_hour: float
    """The eastward drift of the pattern past the sources."""
    north_deg_per_hour: float
    """The northward drift of the pattern past the sources."""
    east_error_deg_per_hour: float
    """The error of the eastward drift."""
    north_error_deg_per_hour: float
    """The error of the northward drift."""
    height_km: float
    """The height that is assumed for the speed."""
    speed_m_per_s: float
    """The speed of the drift at that height."""
    speed_error_m_per_s: float
    """The error of that speed, if the height is right."""
    heading: float
    """The direction toward which the pattern drifts, in degrees from north through east."""
    heading_error: float
    """The error of that direction, in degrees."""
    relative_to: str
    """The frame of the speed and heading: "ground" or, without a site, "sky"."""
    decay_time_s: float
    """The time in which the drifting pattern's correlation with itself falls to 1/e."""
    source_offset: float
    """The rms per axis of the sources' own fixed offsets from the reference, in arcsec."""
    waves: list[WaveFigures]
    """The waves that were found, strongest first."""


class FieldLineFigures(TypedDict):
    """Ducts along the magnetic field, which meet in perspective at the magnetic zenith."""

    ra: float
    """The right ascension of the point at which they meet, in degrees."""
    dec: float
    """The declination of that point, in degrees."""
    error: float
    """The radial rms error of that point, in degrees."""
    rms: float
    """The rms offset that the ducts cause at the field's centre, in arcsec."""
    igrf_ra: float | None
    """The right ascension of IGRF's magnetic zenith. None without a site and a time."""
    igrf_dec: float | None
    """The declination of IGRF's magnetic zenith. None without a site and a time."""


class SolutionResult(TaskResult):
    """What every task that makes a solution returns."""

    method: str
    """How the offsets were found: "infield", "transfer", "theory" or "none"."""
    solution: str
    """The solution file, or "" if none was written."""
    n_matched: int
    """The number of sources that match the reference. It is 0 for a prediction."""
    offset_before: float | None
    """The median offset, measured or predicted, in arcsec. None for the method "none"."""
    offset_after: float | None
    """The median error left, in arcsec: on sources left out of a fit, or as expected."""
    uncertainty: float
    """The median radial rms error of the correction, in arcsec."""
    statement: str
    """That uncertainty in words."""
    model: NotRequired[str]
    """A fit's "none", "shift", "affine" or "field"; or theory's "first order" or "ray trace"."""


class PredictionFigures(TypedDict):
    """The keys that the methods "theory" and "transfer" add."""

    offset_east: NotRequired[float]
    """From theory or transfer: the eastward offset at the centre, in arcsec."""
    offset_north: NotRequired[float]
    """From theory or transfer: the northward offset at the centre, in arcsec."""
    smearing: NotRequired[float]
    """From theory or transfer: the rms change of the offset during the observation, in arcsec."""
    n_epochs: NotRequired[int]
    """From theory or transfer: the number of times at which the offsets were worked out."""
    absolute_east: NotRequired[float]
    """From theory: the eastward refraction at the centre before calibration, in arcsec."""
    absolute_north: NotRequired[float]
    """From theory: the northward refraction at the centre before calibration, in arcsec."""
    wedge: NotRequired[float]
    """From theory: the median offset that horizontal gradients cause, in arcsec."""
    spherical: NotRequired[float]
    """From theory: the median offset that the curvature of the layer causes, in arcsec."""
    elevation: NotRequired[float]
    """From theory: the mean elevation of the centre, in degrees."""
    vtec: NotRequired[float]
    """From theory: the mean vertical electron content above the site, in TECU."""
    ionosphere: NotRequired[str]
    """From theory: the model of the ionosphere, in words."""
    relativeto: NotRequired[str]
    """From theory: whose refraction calibration has removed: "calibrator", "centre" or "none"."""
    n_calibrators: NotRequired[int]
    """From transfer: the number of calibrator measurements that were used."""
    interpolation: NotRequired[str]
    """From transfer: how they were combined, "linear" or "mean"."""


class PredictResult(SolutionResult, PredictionFigures):
    """What ionopredict returns."""


class FitResult(PredictResult):
    """What ionofit returns. It may fall back on a prediction, so it has those keys too."""

    n_sources: int
    """The number of sources that were measured."""
    quality: QualityFigures
    """The state of the ionosphere. None is a figure that the data cannot give."""
    check: CheckFigures | None
    """The comparison with a catalogue that was not fitted, or None if there was none."""
    reason: NotRequired[str]
    """After a fallback: why there is no in-field fit."""
    reference: NotRequired[str]
    """From an in-field fit: the names of the catalogues that were fitted."""
    reference_error: NotRequired[float]
    """From an in-field fit: the error per axis that neighbouring references share, in arcsec."""
    relative_frame: NotRequired[bool]
    """True for reference="self": the snapshots agree with one another, and with no catalogue."""
    n_outliers: NotRequired[int]
    """From an in-field fit: the number of matched sources that were rejected."""
    centroid_noise: NotRequired[float]
    """From an in-field fit: the median offset that the sources' own noise leaves, in arcsec."""
    significance: NotRequired[float | None]
    """From an in-field fit: log10 of the odds against a chance match. None for given pairs."""
    storage_error: NotRequired[float]
    """From an in-field fit: the rms by which the stored field misses the fit, in arcsec."""
    prior: NotRequired[str]
    """From an in-field fit: "theory" if it adds to a prediction, or else "none"."""
    fixed_east: NotRequired[float]
    """From a joint fit: the eastward offset that does not scale with frequency, in arcsec."""
    fixed_north: NotRequired[float]
    """From a joint fit: the northward offset that does not scale with frequency, in arcsec."""
    host_share: NotRequired[float]
    """With an optical or infrared reference: the share of the sources whose host it lists."""
    borrowed: NotRequired[list[str]]
    """From a time series: the inputs with few or no matches, which lean on their neighbours."""
    peak_loss: NotRequired[float]
    """From a time series with a beam: the median share of a peak that one long image would lose."""
    motion: NotRequired[MotionFigures]
    """From a time series whose snapshots inform one another: the drift and the waves."""
    field_lines: NotRequired[FieldLineFigures]
    """If the offsets show ducts: the point at which they meet, beside IGRF's."""
    tail_dof: NotRequired[float]
    """From an in-field fit: the degrees of freedom of the Student's t that its errors follow."""
    middles: NotRequired[list[list[float]]]
    """With vis or time: pairs of an image's stated time and the middle of its exposure, as MJDs."""
    inputs: NotRequired[list[InputFigures]]
    """From several inputs, or with vis or time: the time at which each input was fitted."""
    lengths_unknown: NotRequired[bool]
    """From a time series: True if its times may be the snapshots' starts, not their middles."""
    facets: NotRequired[list[FacetFigures]]
    """With facets: each facet's shift on top of the smooth field, in the order of the file."""
    facet_scatter: NotRequired[float]
    """With facets: the radial rms of their shifts, as learned across them, in arcsec."""
    regionout: NotRequired[str]
    """With regionout: the region file, if there were calibrators to write."""
    report: NotRequired[str]
    """With report: the file of the report."""
    maps: NotRequired[dict[str, str]]
    """With maps: the files of the maps named east, north and uncertainty."""


class CorrectResult(FitResult):
    """What ionocorrect returns."""

    infile: str
    """The image that was read."""
    outfile: str
    """The corrected image."""
    mode: str
    """How it was corrected: "header" or "warp"."""
    shift: float
    """The median distance by which the sky was moved, in arcsec."""
    left_rms: float
    """The rms of the offsets that a header could not hold, in arcsec. It is 0 for a warp."""
    left_max: float
    """The largest offset that a header could not hold, in arcsec. It is 0 for a warp."""
