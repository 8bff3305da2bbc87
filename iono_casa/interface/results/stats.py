"""The result of ionostats."""

from typing_extensions import NotRequired, TypedDict

from iono_casa.interface.results.base import TaskResult


class OffsetStatistics(TypedDict):
    """The mean and scatter of a set of offsets, apparent minus true."""

    n: int
    """The number of offsets."""
    mean_east: float
    """The mean offset toward the east, in arcsec."""
    error_east: float | None
    """The standard error of mean_east, or None if all the offsets are of one hour."""
    rms_east: float | None
    """The rms about mean_east, or None for a single offset."""
    mean_north: float
    """The mean offset toward the north, in arcsec."""
    error_north: float | None
    """The standard error of mean_north, or None if all the offsets are of one hour."""
    rms_north: float | None
    """The rms about mean_north, or None for a single offset."""


class BinLabels(TypedDict):
    """The bin that a row of a table describes."""

    zenith_angle: NotRequired[float]
    """The middle of the bin of zenith angle, in degrees, positive toward the equator."""
    local_time: NotRequired[int]
    """The middle of the four-hour bin of local solar time, in hours."""
    season: NotRequired[str]
    """summer, autumn, winter or spring."""


class BinStatistics(BinLabels, OffsetStatistics):
    """The statistics of the offsets in one bin."""


class VarianceParts(TypedDict):
    """The scatter of offsets, split into a regular and a disturbed part."""

    source: str
    """The name of the source, or all."""
    n: int
    """The number of offsets."""
    observed_east: float
    """The rms of the measured offsets toward the east, in arcsec."""
    regular_east: float
    """The rms of the offsets toward the east that a smooth ionosphere predicts."""
    disturbed_east: float
    """What remains of observed_east when regular_east is subtracted in quadrature."""
    observed_north: float
    """The rms of the measured offsets toward the north, in arcsec."""
    regular_north: float
    """The rms of the offsets toward the north that a smooth ionosphere predicts."""
    disturbed_north: float
    """What remains of observed_north when regular_north is subtracted in quadrature."""


class BandRms(TypedDict):
    """The size of the offsets in one narrow band of frequency."""

    frequency: float
    """The band's median frequency in MHz."""
    n: int
    """The number of offsets."""
    rms: float
    """Their rms on each axis in arcsec, not scaled with frequency."""


class FrequencySlope(TypedDict):
    """The power law by which offsets change with frequency."""

    slope: float
    """The exponent, which is -2 for the ionosphere alone."""
    error: float | None
    """The standard error of slope, or None if there are too few hours to tell."""
    bands: list[BandRms]
    """The size of the offsets in each band."""


class ThicknessEstimate(TypedDict):
    """One estimate of the ionosphere's equivalent thickness."""

    value: float
    """The thickness in km."""
    error: float
    """The standard error of value."""


class StatsResult(TaskResult, OffsetStatistics):
    """What ionostats returns."""

    frequency: float
    """The frequency to which the offsets are scaled, in MHz."""
    n_hours: int
    """The number of separate hours with data, from which the errors are estimated."""
    tables: dict[str, list[BinStatistics]]
    """Tables by zenith_angle, local_time and season, and by pairs, as local_time_and_season."""
    slope: FrequencySlope | None
    """The change of the offsets with frequency, or None if their frequencies are too alike."""
    variance: list[VarianceParts]
    """The regular and disturbed scatter of all sources, then of each that was seen often."""
    thickness: dict[str, ThicknessEstimate | None] | None
    """With ionosonde: the thickness from hour_angle, declination, both and spherical."""
    outfile: str
    """The CSV file that was written, or empty."""
    plotfile: str
    """The file of plots that was written, or empty."""
