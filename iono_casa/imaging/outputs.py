"""Name, check and write the images of a run, so that a kill leaves none that looks whole."""

from __future__ import annotations

import re
import shutil
import textwrap
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import erfa
import numpy as np

from iono_casa.apply.ms.correct import check_table_output
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind
from iono_casa.core.files import blaming, check_output, replacing, tagged
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import datetime_of
from iono_casa.formats.casa_tables.access import refuse_if_open_in_casa
from iono_casa.formats.images import open_image
from iono_casa.formats.images.output import writing
from iono_casa.formats.products import FITS_NAME
from iono_casa.imaging.canvas import Canvas
from iono_casa.imaging.settings import ImagingSettings

if TYPE_CHECKING:
    from astropy.io.fits import Header

_KINDS = {"solution": FileKind.SOLUTION, "outvis": FileKind.MEASUREMENT_SET}
_UNITS = {"model": "JY/PIXEL", "alpha": ""}
_WGS84 = 1


def output_names(settings: ImagingSettings) -> dict[str, Path]:
    """Name the outputs, by the keys of the result. The names follow tclean's or WSClean's."""
    image = settings.outfile
    names, kinds = {"outfile": image}, ["model", "residual", "psf", "alpha"]
    if settings.pb:
        kinds.append("pbcor")
    if not FITS_NAME.fullmatch(image.name):
        stem = re.sub(r"\.(image|im)$", "", image.name)
        names |= {kind: image.with_name(f"{stem}.{kind}") for kind in kinds}
        solution = image.with_name(f"{stem}.sol.fits")
    else:
        solution = tagged(image, "sol", ".fits")
        for kind in kinds:
            name, swapped = re.subn(r"(?<=[-.])image(?=(\.\w+){1,2}$)", kind, image.name)
            names[kind] = image.with_name(name) if swapped else tagged(image, kind)
    if settings.correct and settings.solution is None:
        names["solution"] = solution
    return names | ({"outvis": settings.outvis} if settings.outvis else {})


@dataclass(frozen=True)
class PendingOutputs:
    """Hidden paths that take the `names` once all are whole, and a folder for scratch files."""

    names: dict[str, Path]
    paths: dict[str, Path]
    scratch: Path
    add: Callable[[str], None]
    """Take on the output of that key, which only the data show to be needed."""

    def write_image(
        self, key: str, pixels: Floats, canvas: Canvas, known: Observation, history: list[str]
    ) -> None:
        """Write the image of that key, as FITS or as a CASA image, as the name of outfile asks."""
        from astropy.io import fits

        header = _header(canvas, known, _UNITS.get(key, "JY/BEAM"))
        for line in history:
            header.add_history(line)
        if key != "model" and canvas.circle.radius_rad >= np.pi / 2:
            pixels = np.where(canvas.on_sky() > 0, pixels, np.nan)
        plain, target = self.scratch / "plain.fits", self.paths[key]
        fits.PrimaryHDU(pixels[None, None].astype(np.float32), header).writeto(plain)
        is_fits = FITS_NAME.fullmatch(self.names["outfile"].name)
        finished = self.scratch / (
            f"finished{''.join(target.suffixes[-2:])}" if is_fits else "x.image"
        )
        with open_image(plain) as image, writing(image, finished, False) as copy:
            shutil.copyfile(plain, copy)
        finished.rename(target)
        plain.unlink()


@contextmanager
def pending_outputs(settings: ImagingSettings) -> Iterator[PendingOutputs]:
    """Refuse outputs that would destroy something, and put the rest in place on leaving.

    The image comes last, so if it is there, so are the others.
    """
    every, names, paths = output_names(settings), dict[str, Path](), dict[str, Path]()

    def check(key: str) -> None:
        path = every[key]
        check_table_output(path, settings.vis, settings.overwrite, _KINDS.get(key, FileKind.IMAGE))
        check_output(path, settings.overwrite, settings.inputs)
        refuse_if_open_in_casa(path)
        others = [other.resolve() for name, other in every.items() if name != key]
        if any(path.resolve() in (other, *other.parents) for other in others):
            raise IonoError(f"{path}: is named for two outputs. Give each its own name.")

    def add(key: str) -> None:
        check(key)
        names[key] = every[key]
        paths[key] = stack.enter_context(replacing(every[key], settings.overwrite))

    certain = [key for key in every if key != "alpha"]
    for key in certain:
        check(key)
    with ExitStack() as stack:
        for key in certain:
            add(key)
        scratch = paths["outfile"].with_name(f"scratch-{paths['outfile'].name}"[:200])
        with blaming(names["outfile"]):
            scratch.mkdir()
            yield PendingOutputs(names, paths, scratch, add)


def history_lines(text: str) -> list[str]:
    """Wrap free text into lines that a FITS header can hold."""
    return textwrap.wrap(text.encode("unicode_escape").decode("ascii"), 72, subsequent_indent="  ")


def _header(canvas: Canvas, known: Observation, unit: str) -> Header:
    header = canvas.grid.header()
    for key in ("PC1_1", "PC1_2", "PC2_1", "PC2_2"):
        del header[key]
    header.update(CTYPE3="FREQ", CUNIT3="Hz", CRPIX3=1.0, CRVAL3=known.frequency_hz)
    header.update(CDELT3=known.bandwidth_hz or 1.0, SPECSYS="TOPOCENT", RESTFRQ=known.frequency_hz)
    header.update(CTYPE4="STOKES", CUNIT4="", CRPIX4=1.0, CRVAL4=1.0, CDELT4=1.0)
    header.update(
        BUNIT=unit,
        BTYPE="Intensity" if unit else "Spectral Index",
        ORIGIN="iono_casa",
        TIMESYS="UTC",
    )
    if known.beam and unit != "JY/PIXEL":
        header.update(BMAJ=known.beam.major_arcsec / 3600, BMIN=known.beam.minor_arcsec / 3600)
        header["BPA"] = known.beam.angle_deg
    half_days = (known.duration_s or 0) / 2 / DAY_S
    for key, step in (("DATE-OBS", -half_days), ("DATE-AVG", 0), ("DATE-END", half_days)):
        moment = datetime_of((known.time_mjd or 0) + step).replace(tzinfo=None)
        header[key] = moment.isoformat(timespec="milliseconds")
    if site := known.site:
        if site.name.isascii() and site.name.isprintable() and site.name:
            header["TELESCOP"] = site.name[:60]
        angles = np.radians([site.longitude_deg, site.latitude_deg])
        for axis, metres in zip("XYZ", erfa.gd2gc(_WGS84, *angles, site.height_m), strict=True):
            header[f"OBSGEO-{axis}"] = float(metres)
    return header
