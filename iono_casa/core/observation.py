"""Hold what is known of an observation, whichever file or argument it came from."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

from iono_casa.core.constants import DAY_S

# How far, as a share of a track, a header's date may be from the track's start or middle and still
# mean the whole track. Flagging moves both a little.
_TRACK_SLACK = 0.1


@dataclass(frozen=True)
class Site:
    """A place on the WGS84 ellipsoid. Longitude is positive to the east."""

    longitude_deg: float
    latitude_deg: float
    height_m: float = 0.0
    name: str = ""


@dataclass(frozen=True)
class Beam:
    """A restoring beam: full widths at half maximum, and the angle from north through east."""

    major_arcsec: float
    minor_arcsec: float
    angle_deg: float = 0.0

    @property
    def mean_arcsec(self) -> float:
        """Return the width of the round beam that has the same area."""
        return float((self.major_arcsec * self.minor_arcsec) ** 0.5)


@dataclass(frozen=True)
class Observation:
    """What is known of an observation, with None for the rest. `time_mjd` is its middle, in UTC."""

    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    time_mjd: float | None = None
    duration_s: float | None = None
    site: Site | None = None
    beam: Beam | None = None

    def filled_from(self, other: Observation) -> Observation:
        """Return this observation, with what it lacks taken from the other."""
        mine = {field.name: getattr(self, field.name) for field in fields(self)}
        return Observation(
            **{key: getattr(other, key) if value is None else value for key, value in mine.items()}
        )


def resolve(
    typed: Observation,
    header: Observation,
    recorded: Observation | None = None,
    *,
    one_of_several: bool = False,
) -> Observation:
    """Decide one file's time, site, frequency and beam. Every task asks here.

    `typed` is what the user gave, and always wins. `header` is what the image or list says.
    `recorded` is what its measurement set says, if there is one; to correct a measurement set,
    pass that as `header`. `one_of_several` says that other files share the measurement set.

    The header has the next word on frequency and beam, since an image may hold part of a band.
    The measurement set has it on the site, and on the time of a file that holds the whole track,
    since imagers date that by its start.
    """
    if recorded is None:
        return typed.filled_from(header)
    known = replace(header, site=recorded.site or header.site)
    if header.frequency_hz is None:
        known = replace(
            known, frequency_hz=recorded.frequency_hz, bandwidth_hz=recorded.bandwidth_hz
        )
    if one_of_several:
        known = known.filled_from(Observation(time_mjd=recorded.time_mjd))
    elif typed.time_mjd is not None or _is_part_of_track(header, recorded):
        known = replace(known, duration_s=header.duration_s or 0.0)
    else:
        known = replace(known, time_mjd=recorded.time_mjd, duration_s=recorded.duration_s)
    return typed.filled_from(known)


def _is_part_of_track(header: Observation, recorded: Observation) -> bool:
    """Say whether a header is dated within the track, but by neither its start nor its middle."""
    if header.time_mjd is None or recorded.time_mjd is None or not recorded.duration_s:
        return False
    place = 0.5 + (header.time_mjd - recorded.time_mjd) * DAY_S / recorded.duration_s
    if header.duration_s and header.duration_s < 0.25 * recorded.duration_s:
        return _TRACK_SLACK < place <= 1
    start = place - (header.duration_s or 0) / 2 / recorded.duration_s
    return start > _TRACK_SLACK and place <= 1 and abs(place - 0.5) > _TRACK_SLACK
