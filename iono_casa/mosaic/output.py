"""Choose the mosaic's grid, and write the mosaic with its weight map and its PSF map."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from iono_casa.apply.images.summing import SumTile
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.files import blaming, replacing
from iono_casa.core.fits_bytes import BLOCK
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.quantities import datetime_of
from iono_casa.formats.images import Image, PixelGrid, Plane, open_image
from iono_casa.formats.images.base import Sink
from iono_casa.formats.images.fits_wcs import celestial_axes, read_grid
from iono_casa.formats.images.output import writing
from iono_casa.mosaic.psf import PsfMap
from iono_casa.mosaic.settings import MosaicSettings

# Within this radius SIN changes a pixel's area by under 0.4%. Beyond it ZEA, which changes none.
_WIDEST_SIN_DEG = 5.0
MOST_SIDE = 100_000
_STOKES = ("YX", "XY", "YY", "XX", "LR", "RL", "LL", "RR", "", "I", "Q", "U", "V")  # from -8 on


def grid_around(outlines: Sequence[Floats], grids: Sequence[PixelGrid], name: Path) -> PixelGrid:
    """Make a grid that holds the snapshots' corrected `outlines`, with the finest of their pixels.

    Snapshots of one pointing keep their own projection, and their pixels stay where they are.
    """
    xyz, grid = np.concatenate(outlines), min(grids, key=lambda one: one.pixel_arcsec)
    apart = sphere.separation(np.array([one.reference_xyz for one in grids]), grid.reference_xyz)
    if apart.max() > sphere.ARCSEC or grid.is_distorted:
        circle = Circle.enclosing(xyz)
        code = "SIN" if circle.radius_deg < _WIDEST_SIN_DEG else "ZEA"
        step_deg = min(np.linalg.svd(one.matrix_deg, compute_uv=False)[1] for one in grids)
        grid = PixelGrid(
            shape=(1, 1),
            ctype=(f"RA---{code}", f"DEC--{code}"),
            crval_deg=np.round(circle.radec_deg, 6),
            crpix=np.zeros(2),
            matrix_deg=np.diag([-step_deg, step_deg]),
            cards={"RADESYS": "ICRS", "LONPOLE": 180.0},
        )
    pixels = np.stack(grid.to_pixel(xyz), axis=-1)
    low, high = np.rint(np.nanmin(pixels, axis=0)), np.rint(np.nanmax(pixels, axis=0))
    columns, rows = map(int, high - low + 1)
    return _within_limit(replace(grid, shape=(rows, columns), crpix=grid.crpix - low), name)


def template_grid(path: Path) -> PixelGrid:
    """Read the grid of an image, or of a FITS header by itself, such as SWarp's .head file."""
    try:
        with open_image(path) as image:
            grid = image.grid
    except IonoError as error:
        try:
            with path.open("rb") as file:
                text = file.read(100 * BLOCK).decode("ascii", "replace").replace("\r", "")
            header = fits.Header.fromstring(text, "\n" if "\n" in text[:82] else "")
            header.setdefault("NAXIS", 2)
            grid = read_grid(path, header, celestial_axes(header) or (0, 0))
        except (OSError, KeyError, ValueError, IonoError, Warning):
            raise error from None
    if grid.is_distorted:
        raise IonoError(f"{path}: has distortion terms. Give a template in a plain projection.")
    return _within_limit(grid, path)


def _within_limit(grid: PixelGrid, name: Path) -> PixelGrid:
    if not 0 < min(grid.shape) <= max(grid.shape) <= MOST_SIDE:
        raise IonoError(
            f"{name}: the mosaic would be {grid.shape[1]} x {grid.shape[0]} pixels, and the limit "
            f"is {MOST_SIDE} a side. Make it in parts, each with a template."
        )
    return grid


@contextmanager
def mosaic_files(
    settings: MosaicSettings,
    like: Image,
    grid: PixelGrid,
    psf: PsfMap,
    beams: Sequence[Beam],
    history: list[str],
) -> Iterator[Callable[[SumTile, Floats], None]]:
    """Give a function that takes the summed tiles. The files appear on leaving, the mosaic last.

    They have the planes of the snapshot `like`, with these `beams`.
    """
    header = _header(like, grid, psf.beam)
    maps = fits.PrimaryHDU(psf.planes, _sky_cards(psf.grid))
    for number, what in enumerate(("major FWHM", "minor FWHM", "position angle"), 1):
        maps.header[f"PLANE{number}"] = f"{what} in degrees"
    maps.header["PLANE4"] = "blur: area of a point source over that of the beams"
    weights = header.copy()
    weights.update(BUNIT=f"({like.unit})**-2" * bool(like.unit), BTYPE="Weight")
    with ExitStack() as stack:
        sinks: list[tuple[Sink, list[Plane]]] = []
        for own, target in ((header, settings.outfile), (weights, settings.beside("weight.fits"))):
            # An empty file of the right form lets the writers of images do the rest.
            form = settings.beside("work") / f"form-{len(sinks)}.fits"
            stack.callback(form.unlink, missing_ok=True)
            with blaming(target):
                _write_empty(form, own, beams if len(set(beams)) > 1 else (), like.planes)
            empty = stack.enter_context(open_image(form))
            path = stack.enter_context(writing(empty, target, settings.overwrite))
            sinks.append((stack.enter_context(empty.rewriting(path, history, False)), empty.planes))
        maps.writeto(
            stack.enter_context(replacing(settings.beside("psf.fits"), settings.overwrite))
        )

        def put(tile: SumTile, sums: Floats) -> None:
            for number, both in enumerate(sums, tile.first):
                for (sink, planes), values in zip(sinks, both, strict=True):
                    sink.put(planes[number], tile.start, [values])

        yield put


def _sky_cards(grid: PixelGrid) -> fits.Header:
    cards = grid.header()
    if np.array_equal(grid.cdelt_and_pc()[1], np.eye(2)):
        del cards["PC?_?"]
    return cards


def _header(like: Image, grid: PixelGrid, beam: Beam) -> fits.Header:
    """Describe a mosaic that has the sky of `grid`, and the other axes of `like` in their order."""
    known, axes = like.observation, _other_axes(like)
    sides = [*grid.shape[::-1], *(len(values) for _, values in axes)]
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": len(sides)})
    header.update({f"NAXIS{i}": side for i, side in enumerate(sides, 1)}, EXTEND=True)
    header.extend(_sky_cards(grid))
    for i, (kind, values) in enumerate(axes, 3):
        step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
        if np.abs(values[0] + step * np.arange(len(values)) - values).max() > 0.05 * abs(step):
            raise IonoError(
                f"{like.path}: its {kind} axis has unequal steps, which a mosaic's header cannot "
                "hold. Make a mosaic of each plane."
            )
        if kind == "FREQ" and len(values) == 1 and known.bandwidth_hz:
            step = known.bandwidth_hz
        cards = {"CTYPE": kind, "CRPIX": 1.0, "CRVAL": values[0], "CDELT": step}
        header.update({f"{key}{i}": value for key, value in cards.items()})
        header[f"CUNIT{i}"] = "Hz" * (kind == "FREQ")
    if known.frequency_hz and "FREQ" not in dict(axes):
        header["FREQ"] = _centre_hz(known, known.frequency_hz)
    header.update(BUNIT=like.unit, BTYPE="Intensity", ORIGIN="iono_casa")
    header.update(BMAJ=beam.major_arcsec / 3600, BMIN=beam.minor_arcsec / 3600, BPA=beam.angle_deg)
    if known.time_mjd:
        header["DATE-OBS"] = (
            datetime_of(known.time_mjd).replace(tzinfo=None).isoformat("T", "seconds")
        )
    for key in ("TELESCOP", "SPECSYS", "RESTFRQ"):
        if key in (own := getattr(like, "header", {})):
            header[key] = own[key]
    return header


def _other_axes(like: Image) -> list[tuple[str, list[float]]]:
    """List the axes of frequency and Stokes with their values, fastest first."""
    known, first, axes = like.observation, like.planes[0], {}
    for axis in reversed(range(len(first.index))):
        along = [one for one in like.planes if sum(one.index) == one.index[axis]]
        is_stokes = len({one.stokes for one in along}) > 1
        if len(along) == 1:  # either will do, unless another axis has that role
            is_stokes = "FREQ" in axes or len({one.frequency_hz for one in like.planes}) > 1
            is_stokes |= not first.frequency_hz
            if is_stokes and ("STOKES" in axes or len({one.stokes for one in like.planes}) > 1):
                continue
        if is_stokes:
            axes["STOKES"] = [float(_STOKES.index(one.stokes) - 8) for one in along]
        elif first.frequency_hz and "FREQ" not in axes:
            lone = [_centre_hz(known, first.frequency_hz)]
            axes["FREQ"] = [one.frequency_hz or 0.0 for one in along] if along[1:] else lone
        else:
            axes[f"AXIS{axis}"] = list(map(float, range(len(along))))
    return list(axes.items())


def _centre_hz(known: Observation, effective_hz: float) -> float:
    """Give the middle of a lone channel, whose plane has the frequency of its mean offset."""
    return math.hypot(effective_hz, (known.bandwidth_hz or 0) / 2)


def _write_empty(
    path: Path, header: fits.Header, beams: Sequence[Beam], planes: Sequence[Plane]
) -> None:
    """Write a FITS file whose pixels take no space, with a table of any `beams` after them."""
    size = 4 * math.prod(header[f"NAXIS{i + 1}"] for i in range(header["NAXIS"]))
    with path.open("wb") as file:
        file.write(header.tostring().encode())
        file.truncate(file.tell() + size + -size % BLOCK)
    if beams:
        channels, products = (
            list(dict.fromkeys(getattr(one, key) for one in planes))
            for key in ("frequency_hz", "stokes")
        )
        columns = [
            fits.Column("BMAJ", "E", "arcsec", array=[one.major_arcsec for one in beams]),
            fits.Column("BMIN", "E", "arcsec", array=[one.minor_arcsec for one in beams]),
            fits.Column("BPA", "E", "deg", array=[one.angle_deg for one in beams]),
            fits.Column("CHAN", "J", array=[channels.index(one.frequency_hz) for one in planes]),
            fits.Column("POL", "J", array=[products.index(one.stokes) for one in planes]),
        ]
        table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
        table.header.update(NCHAN=len(channels), NPOL=len(products))
        fits.append(path, table.data, table.header, verify=False)
