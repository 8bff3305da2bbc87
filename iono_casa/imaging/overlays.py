"""Put a user's clean mask and primary beam on the canvas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.core.quantities import parse_angle, parse_frequency
from iono_casa.formats.images import Image, Plane, looks_like_image, open_image
from iono_casa.formats.regions import region_mask
from iono_casa.imaging.canvas import Canvas
from iono_casa.imaging.spectra import TYPICAL_INDEX, SubBands

_ROWS_AT_ONCE = 128


@dataclass(frozen=True)
class GaussianBeam:
    """A primary beam of this FWHM at a frequency, or at the reference frequency for None."""

    width_arcsec: float
    frequency_hz: float | None


def parse_primary_beam(value: object) -> Path | GaussianBeam | None:
    """Read the parameter `pb`: an image, a width, or a width at a frequency."""
    text = str(value if value is not None else "").strip()
    if not text:
        return None
    if Path(text).expanduser().exists() or not text.lstrip("+-.")[:1].isdigit():
        return existing(text)
    width, _, frequency = text.partition("@")
    width_arcsec = parse_angle(width.strip(), "pb")
    if not width_arcsec:
        raise IonoError(f"pb={text!r} has no width. Give an image, or as in '2.3deg@350MHz'.")
    return GaussianBeam(width_arcsec, parse_frequency(frequency.strip(), "pb"))


def read_mask(path: Path, canvas: Canvas) -> Bools:
    """Mark the pixels that lie in the regions, or where any Stokes I plane of an image is not 0."""
    if looks_like_image(path):
        with open_image(path) as image:
            marked = np.zeros(image.shape, bool)
            for plane in _total_intensity(image):
                marked |= np.nan_to_num(image.read(plane)) != 0
            mask = _sampled(marked.astype(np.float32), _places(image, canvas), order=0) > 0
    else:
        mask = np.vstack([region_mask(path, xyz, canvas.grid.wcs) for xyz in _directions(canvas)])
    if not mask.any():
        raise IonoError(
            f"{path}: marks no pixel of the image, so nothing would be cleaned. Check that the "
            "mask is of this field."
        )
    return mask


def primary_beam(given: Path | GaussianBeam, canvas: Canvas, bands: SubBands) -> Floats:
    """Give the power pattern in each sub-band, with NaN where it is not known.

    The log of a main lobe goes nearly as the square of the frequency, and a Gaussian's exactly. One
    plane is scaled by that law, and the planes of a cube are interpolated in it.
    """
    squares = bands.frequencies_hz**2
    if isinstance(given, GaussianBeam):
        steps = ((np.arange(canvas.size) - canvas.size // 2) * canvas.cell_rad) ** 2
        angles = np.arcsin(np.sqrt(np.minimum(steps[:, None] + steps, 1)))
        logs = -np.log(16) * (np.degrees(angles) * 3600 / given.width_arcsec) ** 2
        own_hz = given.frequency_hz or bands.reference_hz
        return np.array([np.exp(logs * one / own_hz**2) for one in squares], np.float32)
    with open_image(given) as image:
        planes = {
            plane.frequency_hz or bands.reference_hz: plane for plane in _total_intensity(image)
        }
        places, known = _places(image, canvas), np.array(sorted(planes))

        def log_of(number: int) -> Floats:
            pixels = _sampled(image.read(planes[known[number]]), places, order=1)
            return np.asarray(np.log(np.where(pixels > 0, pixels, np.nan)))

        if len(known) == 1:
            # A plane's frequency is that of its offsets. A beam is made for the stated middle.
            square = known[0] ** 2 + (image.observation.bandwidth_hz or 0) ** 2 / 4
            logs = log_of(0)
            top = np.log(np.nanmax(image.read(planes[known[0]]), initial=1e-30))
            beam = [np.exp(top + (logs - top) * one / square) for one in squares]
        else:
            beam = []
            for one in squares:
                k = int(np.clip(np.searchsorted(known**2, one) - 1, 0, len(known) - 2))
                share = (one - known[k] ** 2) / (known[k + 1] ** 2 - known[k] ** 2)
                beam.append(np.exp((1 - share) * log_of(k) + share * log_of(k + 1)))
    if not np.isfinite(beam).all(axis=0).any():
        raise IonoError(
            f"{given}: has no positive pixel within the image. Give the primary beam of this field."
        )
    return np.array(beam, np.float32)


def mean_beam(planes: Floats, bands: SubBands) -> Floats:
    """Give the factor by which the beam lowers a typical source in the image of the whole band."""
    spectrum = np.exp(TYPICAL_INDEX * bands.logs)
    return bands.mean(planes * (spectrum / bands.mean(spectrum)).astype("f4")[:, None, None])


def _total_intensity(image: Image) -> list[Plane]:
    if planes := [plane for plane in image.planes if plane.stokes == "I"]:
        return planes
    raise IonoError(f"{image.path}: has no plane of Stokes I. Give an image that has one.")


def _directions(canvas: Canvas) -> Iterator[Floats]:
    """Yield the direction of every pixel, in strips of rows."""
    x, starts = np.arange(canvas.size), range(0, canvas.size, _ROWS_AT_ONCE)
    return (canvas.grid.to_xyz(*np.meshgrid(x, x[k : k + _ROWS_AT_ONCE])) for k in starts)


def _places(image: Image, canvas: Canvas) -> Floats:
    """Give the row and column in an image of each pixel of the canvas, and NaN beyond its edge."""
    strips = [np.array(image.grid.to_pixel(xyz)[::-1], np.float32) for xyz in _directions(canvas)]
    places = np.concatenate(strips, axis=1)
    ends = np.array(image.shape)[:, None, None] - 0.5
    return np.where(((places >= -0.5) & (places <= ends)).all(axis=0), places, np.nan)


def _sampled(pixels: Floats, places: Floats, order: int) -> Floats:
    values = ndimage.map_coordinates(pixels, np.nan_to_num(places), order=order, mode="nearest")
    return np.where(np.isnan(places[0]), np.nan, values)
