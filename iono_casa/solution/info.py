"""The figures, summary and warnings that a solution carries beside its offset fields.

To store something new, add a field with a default to one of these records. A new `Record` joins
with one field of `SolutionInfo`, such as ``check: Check | None = None``, and is stored under that
key. A field may hold a number, text, a flag, a record, or a tuple of those. Tasks return what is
stored, and their help is made from the strings here: run docs/make_tasks.py.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from iono_casa.solution.records import INLINE, Record, written_with


@dataclass(frozen=True)
class Quality(Record):
    """The state of the ionosphere, for a pipeline to cut on. None is a figure that is unknown."""

    offset_200mhz_arcsec: float | None
    """The median offset, scaled to 200 MHz as 1/frequency^2."""
    activity: float | None
    """The MWA's figure, which rises with the size and the alignment of the offsets."""
    anisotropy: float | None
    """The scatter of the fitted offsets along their leading axis, over that across it."""
    direction_deg: float | None
    """The position angle of that axis, from north through east."""
    correlation_scale_deg: float | None
    """The separation at which the correlation of the offsets has fallen to 1/e."""
    non_gradient: float | None
    """The share of curl in the field: 0 for a pure gradient and 1 for a pure rotation."""
    sunrise: bool | None
    """True if the observation is near sunrise."""
    disturbed: bool | None
    """True if the offsets vary more than on a usual night, by Erickson's rule."""


@dataclass(frozen=True)
class Check(Record):
    """The comparison with a second catalogue, which took no part in the fit."""

    reference: str
    """The name of that catalogue."""
    n_matched: int
    """The number of sources that match it."""
    offset_before_arcsec: float | None
    """Their median offset from it as measured, or None if none match."""
    offset_after_arcsec: float | None
    """Their median offset from it once corrected, or None if none match."""


@dataclass(frozen=True)
class FacetInfo(Record):
    """One facet, and the shift that it has on top of the smooth field."""

    name: str
    """Its label in the file of facets, or "facet_" and its number from 1."""
    ra_deg: float
    """The right ascension of its centroid."""
    dec_deg: float
    """The declination of its centroid."""
    n_calibrators: int
    """The number of its sources that the fit used."""
    shift_east_arcsec: float
    """Its eastward shift, apparent minus true."""
    shift_north_arcsec: float
    """Its northward shift, apparent minus true."""
    shift_error_arcsec: float
    """The radial rms error of that shift."""
    offset_after_arcsec: float | None
    """The median residual of its calibrators, each left out of the fit, or None if it has none."""


@dataclass(frozen=True)
class InfieldInfo(Record):
    """The figures of a fit to sources in the field."""

    n_outliers: int
    """The number of matched sources that the fit rejected."""
    centroid_noise_arcsec: float
    """The median offset that the sources' own noise would leave after a perfect fit."""
    significance: float | None = field(default=None, metadata=written_with("n_outliers"))
    """The log10 of the odds against a chance match, or None for pairs that were given."""
    storage_error_arcsec: float | None = None
    """The rms by which the stored field misses the fitted model. Format 1 lacks it."""
    prior: str | None = None
    """Either "theory", if the fit adds to a prediction, or "none". A time series has neither."""
    borrowed: tuple[str, ...] | None = None
    """The inputs of a time series with few or no matches, which lean on their neighbours."""
    fixed_east_arcsec: float | None = None
    """The eastward offset at the centre that does not scale with frequency, from a joint fit."""
    fixed_north_arcsec: float | None = None
    """The northward offset at the centre that does not scale with frequency."""
    host_share: float | None = None
    """The share of the sources that have a host in the reference, if that is a list of hosts."""


@dataclass(frozen=True)
class TravellingWave(Record):
    """A plane wave that crosses the field during a series."""

    period_s: float
    """Its period, at a fixed place among the sources."""
    wavelength_deg: float
    """Its wavelength on the sky."""
    heading_deg: float
    """The position angle toward which it travels, from north through east."""
    amplitude_arcsec: float
    """The largest offset that it causes, at the solution's frequency."""


@dataclass(frozen=True)
class Motion(Record):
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
    heading_deg: float
    """The direction toward which the pattern drifts, from north through east."""
    heading_error_deg: float
    """The error of that direction."""
    relative_to: str
    """The frame of the speed and heading: "ground", or without a site "sky", as if overhead."""
    decay_time_s: float
    """The time in which the drifting pattern's correlation with itself falls to 1/e."""
    source_offset_arcsec: float
    """The rms per axis of the sources' own fixed offsets from the reference."""
    waves: tuple[TravellingWave, ...]
    """The waves that were found, strongest first."""


@dataclass(frozen=True)
class FieldLines(Record):
    """Ducts along the magnetic field, which meet in perspective at the magnetic zenith."""

    ra_deg: float
    """The right ascension of the point at which they meet, as fitted."""
    dec_deg: float
    """The declination of that point."""
    error_deg: float
    """The radial rms error of that point."""
    rms_arcsec: float
    """The rms offset that the ducts cause at the field's centre, across their lines."""
    igrf_ra_deg: float | None
    """The right ascension of IGRF's magnetic zenith, or None without a site and a time."""
    igrf_dec_deg: float | None
    """The declination of IGRF's magnetic zenith, or None without a site and a time."""


@dataclass(frozen=True)
class PredictionInfo(Record):
    """The figures of a solution that comes from theory or from calibrators in other fields."""

    offset_east_arcsec: float
    """The eastward offset at the centre of the field."""
    offset_north_arcsec: float
    """The northward offset at the centre of the field."""
    smearing_arcsec: float
    """The rms by which the offset changes during the observation, as a median over the field."""
    n_epochs: int
    """The number of times at which the offsets were worked out."""


@dataclass(frozen=True)
class TheoryInfo(Record):
    """The further figures of a prediction from a model of the ionosphere."""

    absolute_east_arcsec: float
    """The eastward refraction at the centre, before calibration has removed any."""
    absolute_north_arcsec: float
    """The northward refraction at the centre, before calibration has removed any."""
    elevation_deg: float
    """The mean elevation of the centre."""
    vtec_tecu: float
    """The mean vertical electron content above the site."""
    ionosphere: str
    """The model of the ionosphere, in words."""
    relativeto: str
    """Whose refraction calibration has removed: "calibrator", "centre" or "none"."""
    wedge_arcsec: float
    """The median offset that horizontal gradients cause."""
    spherical_arcsec: float
    """The median offset that the curvature of the layer causes."""


@dataclass(frozen=True)
class TransferInfo(Record):
    """The further figures of offsets that are carried over from calibrators."""

    n_calibrators: int
    """The number of calibrator measurements that were used."""
    interpolation: str
    """How they were combined: "linear" in time, or their "mean"."""


@dataclass(frozen=True)
class SourceNoise(Record):
    """What a fit learned of its sources' own errors, per axis."""

    floor_arcsec: float
    """The error that even the brightest source has, at the solution's frequency."""
    stated_factor: float
    """The factor on the variances that the sources' lists or the finder state."""
    reference_arcsec: float
    """The median error that the reference states for a calibrator, as the fit scaled it."""
    structure_arcsec: float
    """The part of the table's errors that may be structure, and so is in the uncertainty too."""


@dataclass(frozen=True)
class FittedInput(Record):
    """One input of a fit: how to know it again, and the time at which it was fitted."""

    path: str
    """Its absolute path."""
    time_mjd: float
    """The time at which it was fitted, or 0 if it had none."""
    stated_mjd: float | None = None
    """The time in its header."""
    duration_s: float | None = None
    """Its length, if that is known."""
    fingerprint: str = ""
    """A digest of some of its content."""
    intervals: str = ""
    """How WSClean cut the measurement set, as "FIRST:END/COUNT"."""
    own_field: str = ""
    """If its date is wrong, the name of its own field among the solution's parts."""
    frequency_hz: float | None = None
    """The frequency of that field."""
    bandwidth_hz: float | None = None
    """The width of the band in which that field was fitted."""
    uncertainty_arcsec: float | None = None
    """The median radial rms error of that field."""


@dataclass(frozen=True)
class SnapshotVerdict(Record):
    """One snapshot's figures, and whether it is fit to be summed. None is a figure it lacks."""

    name: str
    """The input."""
    n_compact: int
    """The number of its sources that may calibrate."""
    verdict: str = ""
    """Either "good" or "bad"."""
    reason: str = ""
    """Why it is bad."""
    n_matched: int | None = None
    """The number of its sources that match the reference."""
    error_arcsec: float | None = None
    """The median error left after the correction, without the sources' own noise."""
    blur: float | None = None
    """The area of its compact sources over that of the restoring beam."""
    blur_error: float | None = None
    """The error of that ratio."""
    noise: float | None = None
    """The median noise around its sources, in the image's unit."""
    flux_scale: float | None = None
    """Its fluxes over those of the other snapshots or, if it is alone, of the reference."""
    beam_arcsec: float | None = None
    """The mean width of its restoring beam."""
    frequency_hz: float | None = None
    """Its frequency."""


@dataclass(frozen=True)
class SolutionInfo(Record):
    """How a solution was found and how good it is. What does not apply to it is None."""

    model: str | None = None
    """A fit's "none", "shift", "affine" or "field"; or theory's "first order" or "ray trace"."""
    reference: str | None = None
    """The names of the catalogues that were fitted."""
    reference_error_arcsec: float | None = None
    """The error per axis that neighbouring reference sources share. Format 1 lacks it."""
    relative_frame: bool = False
    """True if the snapshots were aligned to their own mean positions, and to no catalogue."""
    reason: str | None = None
    """Why there is no in-field fit, if one was tried."""
    n_sources: int | None = None
    """The number of sources that were measured."""
    n_matched: int | None = None
    """The number of sources that match the reference. A prediction has none."""
    offset_before_arcsec: float | None = field(default=None, metadata=written_with("model"))
    """The median offset, as measured or predicted. None for the method "none"."""
    offset_after_arcsec: float | None = field(default=None, metadata=written_with("model"))
    """The median error that remains: on sources left out of the fit, or as expected."""
    uncertainty_arcsec: float | None = None
    """The median radial rms error of the correction."""
    tail_dof: float | None = None
    """The degrees of freedom of the Student's t that the errors follow. None is a Gaussian."""
    noise: SourceNoise | None = None
    """The law of the sources' own errors, in an in-field fit."""
    statement: str | None = None
    """That uncertainty in words."""
    middles_mjd: tuple[tuple[float, float], ...] = ()
    """Pairs of the time in an image's header and the true middle of its exposure."""
    inputs: tuple[FittedInput, ...] = ()
    """The inputs with their times, unless there was only one and it kept its own date."""
    lengths_unknown: bool = False
    """True if the times of a series may be the starts of its snapshots, and not their middles."""
    infield: InfieldInfo | None = field(default=None, metadata=INLINE)
    """From an in-field fit."""
    prediction: PredictionInfo | None = field(default=None, metadata=INLINE)
    """From theory or transfer."""
    theory: TheoryInfo | None = field(default=None, metadata=INLINE)
    """From theory."""
    transfer: TransferInfo | None = field(default=None, metadata=INLINE)
    """From transfer."""
    peak_loss: float | None = None
    """The median share of a peak that one image of a whole fitted series would lose."""
    motion: Motion | None = None
    """The drift and the waves, for a series whose snapshots inform one another."""
    field_lines: FieldLines | None = None
    """Where the ducts meet, if the offsets show ducts."""
    facets: tuple[FacetInfo, ...] = ()
    """A row for each facet, if facets were fitted."""
    facet_scatter_arcsec: float | None = None
    """The radial rms of the facets' shifts, as learned across them."""
    verdict: str | None = None
    """Whether the snapshots are "good", "bad" or "mixed"."""
    blur: float | None = None
    """The median of the snapshots' blurs."""
    snapshots: tuple[SnapshotVerdict, ...] = ()
    """The figures and the verdict of each snapshot."""
    quality: Quality | None = None
    """The state of the ionosphere, from ionofit. None is a figure that the data cannot give."""
    check: Check | None = field(default=None, metadata=written_with("quality"))
    """The comparison with a catalogue that was not fitted, or None if there was none."""
    summary: tuple[str, ...] = field(default=(), metadata=written_with("uncertainty_arcsec"))
    """A few lines that describe the solution to a person."""
    warnings: tuple[str, ...] = field(default=(), metadata=written_with("uncertainty_arcsec"))
    """Reasons to treat the solution with care."""
