"""Find the field to predict for, from an image, a measurement set or what was typed."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation, resolve
from iono_casa.core.sites import site_named
from iono_casa.formats.images import Image, open_image
from iono_casa.formats.ms.info import MsInfo, is_ms, read_ms

# With no image, the field is taken to have this radius, or a larger one for arrays of dipoles.
_RADIUS_DEG = 8.0
_WIDE_RADIUS_DEG = {"MWA": 25.0, "OVRO-LWA": 70.0, "LWA1": 70.0, "LWA-SV": 70.0, "EDA2": 70.0}
# A cutout may lie far from the pointing, but one further than this is of another observation.
_OTHER_FIELD_DEG = 45.0


@dataclass(frozen=True)
class Target:
    """A field of sky and its observation.

    `pointing` is the image's reference point, if no measurement set gives a better one.
    """

    circle: Circle
    observation: Observation
    ms: MsInfo | None = None
    pointing: Floats | None = None


def read_target(
    path: Path | None,
    vis: Path | None,
    direction: Floats | None,
    given: Observation,
    radius_arcsec: float | None,
) -> Target:
    """Find the target from ionopredict's arguments. `path` is an image, or a measurement set."""
    if path is not None and vis is None and is_ms(path):
        path, vis = None, path
    ms = None if vis is None else read_ms(vis)
    with open_image(path) if path else nullcontext() as image:
        target = find_target(image, ms, direction, given)
    if radius_arcsec is None:
        return target
    radius_rad = min(radius_arcsec * sphere.ARCSEC, math.pi / 2)
    return replace(target, circle=target.circle.with_radius(radius_rad))


def find_target(
    image: Image | None, ms: MsInfo | None, direction: Floats | None, given: Observation
) -> Target:
    """Take the field of the image, or else that of the measurement set nearest the direction.

    `given` is what the user typed of the observation, and overrides both.
    """
    header, radius_rad, centre, pointing = Observation(), None, direction, None
    if image is not None:
        header, footprint = image.observation, image.grid.footprint()
        centre, radius_rad = footprint.centre, footprint.radius_rad
        pointing = image.grid.reference_xyz if direction is None else direction
    recorded = None
    if ms is not None:
        centre, pointing = ms.field_near().xyz if centre is None else centre, None
        recorded = recorded_toward(ms, centre, str(image.path) if image else "the direction")
    if centre is None:
        raise IonoError(
            "ionopredict needs imagename, vis, or a direction with time, site and frequency."
        )
    observation = resolve(given, header, recorded)
    known = observation.site and site_named(observation.site.name)
    usual_deg = _WIDE_RADIUS_DEG.get(known.name if known else "", _RADIUS_DEG)
    return Target(Circle(centre, radius_rad or math.radians(usual_deg)), observation, ms, pointing)


def recorded_toward(ms: MsInfo, centre: Floats, name: str) -> Observation:
    """Give what a measurement set says of its field nearest `centre`.

    `name` says whose centre that is, for the message if no field is near.
    """
    field = ms.field_near(centre)
    if (away := math.degrees(sphere.separation(field.xyz, centre))) > _OTHER_FIELD_DEG:
        raise IonoError(
            f"{ms.path}: its nearest field, {field.name}, is {away:.0f} degrees from {name}. "
            "Give the measurement set of that observation."
        )
    return ms.observation(centre)
