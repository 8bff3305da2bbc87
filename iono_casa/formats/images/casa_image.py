"""Read a CASA image through its table, a few rows at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sites import site_named
from iono_casa.formats.casa_tables.access import Record, open_table
from iono_casa.formats.images import base, casa_write
from iono_casa.formats.images.axes import ImageAxis, check_axes, spectrum_of
from iono_casa.formats.images.base import ArrayLayout, Edits, Image, Plane, Read, Sink
from iono_casa.formats.images.casa_write import CASACORE, open_pixels
from iono_casa.formats.images.fits_file import damaged
from iono_casa.formats.images.grid import PixelGrid, WcsCards
from iono_casa.formats.images.time_axis import TimeKeywords, time_steps
from iono_casa.formats.images.time_scales import to_utc
from iono_casa.formats.units import HERTZ, degrees_in

_FRAMES: dict[str, WcsCards] = {
    "ICRS": {"RADESYS": "ICRS"},
    "J2000": {"RADESYS": "FK5", "EQUINOX": 2000.0},
    "B1950": {"RADESYS": "FK4", "EQUINOX": 1950.0},
    "B1950_VLA": {"RADESYS": "FK4", "EQUINOX": 1950.0},
    "GALACTIC": {},
}


@contextmanager
def open_casa(path: Path) -> Iterator[Image]:
    """Open a CASA image, with its default mask."""
    with ExitStack() as stack:
        with CASACORE, _reading(path):
            image = CasaImage(path, stack)
        yield image


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, KeyError) as error:
        raise damaged(path, error) from error


class CasaImage(Image):
    """A CASA image. Its axes are in python-casacore's order, which is the reverse of CASA's."""

    format = "CASA"

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self.table = stack.enter_context(open_pixels(path))
        keywords = self.table.getkeywords()
        self.coords = keywords["coords"]
        shape = tuple(map(int, self.table.getcolshapestring("map")[0].strip("[]").split(",")))
        self._count = len(shape)
        self.direction_key, axes = self._coordinate("direction")
        if len(axes) != 2 or None in axes:
            raise IonoError(f"{path}: has no celestial axes. Give an image of the sky.")
        self.layout = ArrayLayout(shape, max(filter(_known, axes)), min(filter(_known, axes)))
        self.order = [0, 1] if axes[0] == self.layout.x_axis else [1, 0]
        base.check_size(path, self.layout)
        self._check_storage()
        self.grid = base.checked_grid(path, self._grid(self.coords[self.direction_key]))
        self.unit = str(keywords.get("units", ""))
        others = self._other_axes()
        check_axes(path, others)
        cards = {key.upper(): value for key, value in keywords.get("miscinfo", {}).items()}
        numbers, (start_mjd, scale) = self._numbers(cards), _date(self.coords)
        clock = TimeKeywords(
            numbers.get,
            lambda key: str(cards.get(key, "")),
            start_mjd,
            scale,
            may_have_lost_zero=True,
        )
        self.planes, self.observation = base.list_planes(
            self.layout,
            spectrum_of(path, others, numbers.get),
            self._stokes(),
            _beams(keywords.get("imageinfo", {})),
            _observation(self.coords),
            time_steps(path, others, clock),
        )
        self.masks = {
            name: stack.enter_context(open_pixels(path / name))
            for name in keywords.get("masks", {})
            if (path / name).is_dir()
        }
        self.default_mask = str(keywords.get("Image_defaultmask", ""))
        self.history, self.remarks = [], []
        if (path / "logtable").is_dir():
            with open_table(path / "logtable") as log:
                self.history = list(log.getcol("MESSAGE")) if log.nrows() else []
        else:
            self.remarks = [f"{path}: has no logtable, so the correction cannot be recorded in it."]

    def _check_storage(self) -> None:
        kind = self.table.getcoldesc("map")["valueType"]
        if kind not in ("float", "double"):
            raise IonoError(f"{self.path}: has {kind} pixels. Give an image of real numbers.")
        held = sum(file.stat().st_size for file in self.path.glob("table.f*"))
        if held < 4 * math.prod(self.layout.shape):
            raise RuntimeError("its files are too small for its size")

    def _coordinate(self, kind: str) -> tuple[str, list[int | None]]:
        """Give the key of a coordinate and its array axes, with None for one that was removed."""
        for key in self.coords:
            if key.startswith(kind) and (number := key.removeprefix(kind)).isdecimal():
                axes = self.coords[f"pixelmap{number}"]
                return key, [self._count - 1 - int(axis) if axis >= 0 else None for axis in axes]
        return "", []

    def _grid(self, direction: Record) -> PixelGrid:
        system, code = direction["system"], direction["projection"]
        if system not in _FRAMES:
            raise IonoError(
                f"{self.path}: the frame {system} is not supported. Regrid it to J2000."
            )
        names = ("GLON", "GLAT") if system == "GALACTIC" else ("RA--", "DEC-")
        order = self.order
        to_deg = np.array([_degrees(unit) for unit in direction["units"]])
        cards = _FRAMES[system] | {
            card: float(direction[key])
            for card, key in (("LONPOLE", "longpole"), ("LATPOLE", "latpole"))
            if abs(direction.get(key, 999)) <= 360
        }
        parameters = direction.get("projection_parameters", [])
        if np.any(parameters):
            numbered = enumerate(parameters, 0 if code == "ZPN" else 1)
            cards |= {f"PV{order[1] + 1}_{m}": float(value) for m, value in numbered}
        matrix = (to_deg * direction["cdelt"])[:, None] * direction["pc"]
        return PixelGrid(
            self.layout.sky_shape,
            (f"{names[order[0]]}-{code}", f"{names[order[1]]}-{code}"),
            (to_deg * direction["crval"])[order],
            np.asarray(direction["crpix"], float)[order],
            matrix[order][:, order],
            cards,
        )

    def _other_axes(self) -> list[ImageAxis]:
        """Give the axes of every coordinate but the direction, with those that were removed."""
        axes = []
        for key, record in self.coords.items():
            parts = re.fullmatch(r"(spectral|linear|tabular|stokes|quality|direction)(\d+)", key)
            if not parts or key == self.direction_key:
                continue
            for row, pixel_axis in enumerate(self.coords[f"pixelmap{parts[2]}"]):
                place = self._count - 1 - int(pixel_axis) if pixel_axis >= 0 else None
                pixels = self.coords[f"pixelreplace{parts[2]}"][row : row + 1]
                if place is not None:
                    pixels = np.arange(self.layout.shape[place])
                axes.append(_axis(parts[1], record, row, place, pixels))
        return axes

    def _numbers(self, miscinfo: Record) -> dict[str, float]:
        """Give the rest frequency, and the numbers that the image kept of a FITS header."""
        numbers = {k: v for k, v in miscinfo.items() if isinstance(v, int | float)}
        if key := self._coordinate("spectral")[0]:
            spectral = self.coords[key]
            numbers["RESTFRQ"] = spectral.get("restfreq", 0.0) * HERTZ.get(
                spectral["unit"].lower(), 1.0
            )
        return numbers

    def _stokes(self) -> tuple[int | None, list[str]]:
        key, axes = self._coordinate("stokes")
        return (axes[0], list(self.coords[key]["stokes"])) if key else (None, ["I"])

    def _read(self, plane: Plane, start: int, stop: int) -> Floats:
        values = np.asarray(self.read_cell(self.table, plane, start, stop), np.float32)
        if self.default_mask in self.masks:
            values[~self.read_cell(self.masks[self.default_mask], plane, start, stop)] = np.nan
        return values

    def read_cell(self, table: Any, plane: Plane, start: int, stop: int) -> np.ndarray[Any, Any]:
        """Read rows of the pixel table as stored, or of a mask's table, where True is good."""
        first, last = self.layout.corners(plane, start, stop)
        with CASACORE, _reading(self.path):
            cell = table.getcellslice(table.colnames()[0], 0, first, last)
        return np.reshape(cell, (stop - start, self.shape[1]))

    def edits_for(self, grid: PixelGrid) -> Edits:
        direction, order = self.coords[self.direction_key], self.order
        to_deg = np.array([_degrees(unit) for unit in direction["units"]])
        cdelt, pc = grid.cdelt_and_pc()
        arrays = {"crpix": grid.crpix[order], "cdelt": cdelt[order] / to_deg}
        arrays["pc"] = pc[order][:, order]
        edits: Edits = {}
        if (grid.crval_deg != self.grid.crval_deg).any():
            arrays["crval"] = grid.crval_deg[order] / to_deg
            edits = {"longpole": grid.wcs.wcs.lonpole, "latpole": grid.wcs.wcs.latpole}
        return edits | casa_write.flattened(arrays)

    def values_of(self, keys: Iterable[str]) -> Edits:
        direction = self.coords[self.direction_key]
        known = casa_write.flattened({key: direction[key] for key in casa_write.LINEAR_KEYS})
        return {key: known.get(key) for key in keys}

    def write_edited(self, path: Path, edits: Edits, history: list[str]) -> None:
        casa_write.write_edited(self.path, path, self.direction_key, edits, history)

    def rewriting(
        self, path: Path, history: list[str], labels: bool
    ) -> AbstractContextManager[Sink]:
        def layer(table: Any) -> Read:
            return lambda plane, rows: np.asarray(
                self.read_cell(table, plane, rows.start, rows.stop), np.float32
            )

        layers = {name: layer(mask) for name, mask in self.masks.items()}
        default = self.default_mask if layers.pop(self.default_mask, None) else ""
        if default:
            layers[""] = layer(self.table)
        return casa_write.rewriting(self.path, path, self.layout, history, default, layers)


def _axis(kind: str, record: Record, row: int, place: int | None, pixels: Floats) -> ImageAxis:
    """Describe one axis of a coordinate of that kind, whose planes lie at those pixels."""
    if kind in ("stokes", "quality"):
        return ImageAxis(kind.upper(), place, len(pixels))
    if kind == "spectral":
        unit, record = record.get("unit", "Hz"), record.get("wcs") or record["tabular"]
        name = "FREQ" + str(record.get("ctype", "")).strip("\0 ")[4:]
    else:
        name, unit = record["axes"][row], record["units"][row]
    crval, crpix, cdelt = (float(np.ravel(record[k])[row]) for k in ("crval", "crpix", "cdelt"))
    step, listed = cdelt * float(np.atleast_2d(record["pc"])[row, row]), None
    if len(record.get("worldvalues", ())) > 1:
        listed = np.interp(pixels, record["pixelvalues"], record["worldvalues"])
    return ImageAxis(name, place, len(pixels), unit, crval, crpix - pixels[0], step, listed)


def _degrees(unit: str) -> float:
    if (degrees := degrees_in(unit)) is None:
        raise RuntimeError(f"{unit!r} is no unit of angle")
    return degrees


def _known(axis: int | None) -> TypeGuard[int]:
    return axis is not None


def _beams(info: Record) -> Callable[[int, int], Beam | None]:
    def beam_of(channel: int, product: int) -> Beam | None:
        record = info.get("restoringbeam")
        if many := info.get("perplanebeams"):
            channels, products = many["nChannels"], many["nStokes"]
            record = many.get(f"*{channel % channels + channels * (product % products)}")
        if not record:
            return None
        major, minor, angle = (
            record[name]["value"] * _degrees(record[name]["unit"])
            for name in ("major", "minor", "positionangle")
        )
        return base.plausible_beam(major * 3600, minor * 3600, angle)

    return beam_of


def _observation(coords: Record) -> Observation:
    name, site = str(coords.get("telescope", "")), None
    if (place := coords.get("telescopeposition")) and place.get("refer") == "ITRF":
        longitude, latitude = (place[m]["value"] * _degrees(place[m]["unit"]) for m in ("m0", "m1"))
        site = base.geocentric_site(sphere.to_xyz(longitude, latitude) * place["m2"]["value"], name)
    time_mjd, scale = _date(coords)
    return Observation(time_mjd=time_mjd and to_utc(time_mjd, scale), site=site or site_named(name))


def _date(coords: Record) -> tuple[float | None, str]:
    """Give the image's date as an MJD, or None if it has none, and that date's time scale."""
    epoch = coords.get("obsdate", {})
    date = epoch.get("m0", {})
    time_mjd = date.get("value", 0.0) / (DAY_S if date.get("unit") == "s" else 1)
    # A whole day is a date with no time, as importfits makes of an AIPS header.
    known = base.is_plausible_date(time_mjd) and time_mjd % 1 != 0
    return time_mjd if known else None, str(epoch.get("refer", ""))
