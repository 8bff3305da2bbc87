"""Where the pixels of an image lie on the sky."""

from __future__ import annotations

import threading
import warnings
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import erfa
import numpy as np
from astropy.io.fits import Header
from numpy.typing import ArrayLike

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.frames import skycoord_of, xyz_of
from iono_casa.formats.images import zenithal

if TYPE_CHECKING:
    from astropy.wcs import WCS

WcsCards: TypeAlias = dict[str, str | float]
"""The values of FITS coordinate cards, by keyword."""

# astropy edits its wcslib structure around every call, with the GIL released.
WCSLIB = threading.Lock()
_LATITUDES = ("DEC-", "GLAT")
_DISTORTION_CARDS = ("CPDIS", "CQDIS", "AMDX")
# Unequal sides that come of rounding in a header are smaller than this.
_SQUARE_WITHIN = 1e-7
# Points a side that outline an image, and halvings that then find a horizon to 1e-7 of its width.
_OUTLINE_POINTS, _BISECTIONS = 33, 24


@dataclass(frozen=True, eq=False)
class PixelGrid:
    """A celestial WCS in one plain form. Pairs are in pixel order, x then y; pixels count from 0.

    `matrix_deg` takes pixels to the projection plane. `cards` holds the other FITS cards that
    matter: the frame, the poles, projection parameters and any distortion. `cdelt_deg` is the part
    of the matrix that comes after a distortion such as TPV, and None if that is of no account.
    """

    shape: tuple[int, int]
    ctype: tuple[str, str]
    crval_deg: Floats
    crpix: Floats
    matrix_deg: Floats
    cards: WcsCards = field(default_factory=dict)
    cdelt_deg: Floats | None = None

    @property
    def latitude_axis(self) -> int:
        """The pixel axis of latitude, which is 1 unless the image is transposed."""
        return 0 if self.ctype[0].startswith(_LATITUDES) else 1

    @property
    def is_distorted(self) -> bool:
        """True if a polynomial stands between the pixels and the projection."""
        if self.ctype[0].endswith(("-SIP", "-TPV", "-TNX", "-ZPX")):
            return True
        # TAN has no parameters, so wcslib takes any on the latitude axis for those of TPV.
        return any(key.startswith(_DISTORTION_CARDS) for key in self.cards) or any(
            key.startswith("PV") and (int(key[4:]) > 4 or int(key[2]) == self.latitude_axis + 1)
            for key in (self.cards if self.ctype[0].endswith("TAN") else ())
        )

    @property
    def has_square_pixels(self) -> bool:
        """True if the sides of a pixel are equal and at right angles, at the reference point."""
        longer, shorter = np.linalg.svd(self.matrix_deg, compute_uv=False)
        return bool(longer - shorter <= _SQUARE_WITHIN * longer)

    @property
    def pixel_arcsec(self) -> float:
        """Side of the square of a pixel's area, at the reference point."""
        return float(np.sqrt(abs(np.linalg.det(self.matrix_deg))) * 3600)

    def cdelt_and_pc(self) -> tuple[Floats, Floats]:
        """Give the matrix as increments and rows of length one, the form that CASA keeps."""
        signs = np.where(np.diag(self.matrix_deg) < 0, -1.0, 1.0)
        cdelt = signs * np.hypot(*self.matrix_deg.T) if self.cdelt_deg is None else self.cdelt_deg
        return cdelt, self.matrix_deg / cdelt[:, None] + 0.0

    def header(self) -> Header:
        """Give the cards of a two-axis FITS image on this grid."""
        cdelt, pc = self.cdelt_and_pc()
        cards: WcsCards = {}
        for i in (0, 1):
            cards |= {
                f"CTYPE{i + 1}": self.ctype[i],
                f"CUNIT{i + 1}": "deg",
                f"CRVAL{i + 1}": float(self.crval_deg[i]),
                f"CRPIX{i + 1}": float(self.crpix[i] + 1),
                f"CDELT{i + 1}": float(cdelt[i]),
                f"PC{i + 1}_1": float(pc[i, 0]),
                f"PC{i + 1}_2": float(pc[i, 1]),
            }
        return Header(cards | self.cards)

    @cached_property
    def wcs(self) -> WCS:
        """The same as an astropy WCS. Raises ValueError if wcslib cannot make sense of it."""
        from astropy.wcs import WCS

        with WCSLIB, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wcs = WCS(self.header(), fix=False)
            wcs.wcs.set()
        wcs.pixel_shape = self.shape[::-1]
        return wcs

    @cached_property
    def _zenithal(self) -> tuple[str, Floats] | None:
        """The projection and its axes in ICRS, if the grid is plain enough to need no wcslib."""
        projection = self.ctype[0][5:]
        if (
            projection not in zenithal.PROJECTIONS
            or self.ctype != (f"RA---{projection}", f"DEC--{projection}")
            or not set(self.cards) <= {"RADESYS", "EQUINOX", "LONPOLE", "LATPOLE"}
            or self.cards.get("LONPOLE", 180) != 180
            or not abs(self.crval_deg[1]) < 90  # at a pole, LONPOLE has another default
            or (rotation := _rotation(*self._frame_key)) is None
        ):
            return None
        return projection, sphere.local_axes(sphere.to_xyz(*self.crval_deg)) @ rotation

    def to_xyz(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Convert pixels of shape (...) to ICRS unit vectors (..., 3); NaN off the sky."""
        pixels = np.stack(np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)), axis=-1)
        if not pixels.size:
            return np.empty((*pixels.shape[:-1], 3))
        if self._zenithal is not None:
            projection, axes = self._zenithal
            plane = (np.where(np.isfinite(pixels), pixels, np.nan) - self.crpix) @ self.matrix_deg.T
            return np.asarray(zenithal.to_native(projection, np.radians(plane)) @ axes)
        wcs = self.wcs
        with WCSLIB:
            world = wcs.all_pix2world(pixels.reshape(-1, 2), 0).reshape(pixels.shape)
        return self._from_world(np.where(np.isfinite(pixels), world, np.nan))

    def to_pixel(self, xyz: Floats) -> tuple[Floats, Floats]:
        """Convert ICRS unit vectors (..., 3) to pixels x and y; NaN where the projection ends."""
        if self._zenithal is not None:
            projection, axes = self._zenithal
            plane = np.degrees(zenithal.to_plane(projection, np.asarray(xyz, float) @ axes.T))
            pixels = plane @ np.linalg.inv(self.matrix_deg).T + self.crpix
            return pixels[..., 0], pixels[..., 1]
        wcs, world = self.wcs, self.to_world(np.asarray(xyz, float))
        known = np.isfinite(world[..., 0])
        pixels = np.full(world.shape, np.nan)
        if known.any():
            with WCSLIB, np.errstate(invalid="ignore"):
                if wcs.sip is None:
                    pixels[known] = wcs.wcs_world2pix(world[known], 0)
                else:
                    pixels[known] = wcs.all_world2pix(world[known], 0, tolerance=1e-6, quiet=True)
        return pixels[..., 0], pixels[..., 1]

    def to_world(self, xyz: Floats) -> Floats:
        """Convert ICRS unit vectors (..., 3) to degrees (..., 2) in the image's frame and order."""
        if (rotation := _rotation(*self._frame_key)) is not None:
            longitude, latitude = sphere.to_radec(xyz @ rotation.T)
        else:
            with np.errstate(invalid="ignore"):
                own = skycoord_of(xyz).transform_to(_frame(*self._frame_key))
            longitude, latitude = own.ra.deg, own.dec.deg
        pair = [longitude, latitude] if self.latitude_axis else [latitude, longitude]
        return np.stack(pair, axis=-1)

    def _from_world(self, world: Floats) -> Floats:
        longitude, latitude = world[..., 1 - self.latitude_axis], world[..., self.latitude_axis]
        if (rotation := _rotation(*self._frame_key)) is not None:
            return np.asarray(sphere.to_xyz(longitude, latitude) @ rotation)
        from astropy.coordinates import SkyCoord

        with np.errstate(invalid="ignore"):
            return xyz_of(SkyCoord(longitude, latitude, unit="deg", frame=_frame(*self._frame_key)))

    @property
    def _frame_key(self) -> tuple[str, float]:
        if self.ctype[0].startswith("G"):
            return "GALACTIC", 2000.0
        return str(self.cards.get("RADESYS", "ICRS")), float(self.cards.get("EQUINOX", 2000.0))

    @property
    def reference_xyz(self) -> Floats:
        """The reference point, which for most imagers is the phase centre."""
        return self._from_world(self.crval_deg)

    def lattice(self, size: int) -> tuple[Floats, Floats]:
        """Return x and y of `size` by `size` points from corner to corner, flattened."""
        ny, nx = self.shape
        x, y = np.meshgrid(np.linspace(0, nx - 1, size), np.linspace(0, ny - 1, size))
        return x.ravel(), y.ravel()

    def footprint(self) -> Circle:
        """Give a circle around the pixels that are on the sky."""
        pixels = np.stack(self.lattice(_OUTLINE_POINTS))
        xyz = self.to_xyz(*pixels)
        on_sky = np.isfinite(xyz[:, 0])
        points = xyz[on_sky]
        if not on_sky.all():
            # The last pixel before a horizon spans degrees, so the edge is found by bisection.
            outer = pixels[:, ~on_sky]
            inner = np.broadcast_to(pixels[:, on_sky].mean(axis=1, keepdims=True), outer.shape)
            for _ in range(_BISECTIONS):
                half = (inner + outer) / 2
                seen = np.isfinite(self.to_xyz(*half)[:, 0])
                inner, outer = np.where(seen, half, inner), np.where(seen, outer, half)
            edge = self.to_xyz(*inner)
            points = np.vstack([points, edge[np.isfinite(edge[:, 0])]])
        circle = Circle.enclosing(points)
        for middle in (self.reference_xyz, xyz[len(xyz) // 2]):
            if (reach := float(sphere.separation(points, middle).max())) <= circle.radius_rad:
                circle = Circle(middle, reach)
        return circle

    def matches(self, other: PixelGrid, tolerance_pixels: float = 1e-3) -> bool:
        """Tell whether the two grids have one shape and put every pixel in the same place."""
        if self.shape != other.shape:
            return False
        x, y = self.lattice(7)
        xyz = self.to_xyz(x, y)
        there_x, there_y = other.to_pixel(xyz)
        miss = np.hypot(there_x - x, there_y - y)[np.isfinite(xyz[:, 0])]
        return bool((miss <= tolerance_pixels).all())


def wcslib_cause(error: Exception) -> str:
    """Give the sentence in one of wcslib's errors, without the place in its source code."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].rstrip(".")


def _frame(system: str, equinox: float) -> Any:
    from astropy import coordinates

    if system == "GALACTIC":
        return coordinates.Galactic()
    if system == "FK5":
        return coordinates.FK5(equinox=f"J{equinox}")
    kind = coordinates.FK4 if system == "FK4" else coordinates.FK4NoETerms
    return kind(equinox=f"B{equinox}")


@lru_cache
def _rotation(system: str, equinox: float) -> Floats | None:
    """Return a frame's axes in ICRS as rows, or None for FK4, whose E-terms are no rotation."""
    if system == "ICRS":
        return np.eye(3)
    if system == "FK4":
        return None
    if (system, equinox) == ("FK5", 2000.0):
        return np.asarray(erfa.fk5hip()[0].T)
    from astropy.coordinates import SkyCoord

    return xyz_of(SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame=_frame(system, equinox)))
