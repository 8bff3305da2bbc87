"""Write maps of a solution's offsets and uncertainty as FITS images."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from iono_casa.core import sphere
from iono_casa.core.files import check_output, replacing
from iono_casa.core.quantities import format_time
from iono_casa.formats.images import Image, PixelGrid
from iono_casa.formats.images.fits_wcs import SIP_KEY
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import half_width
from iono_casa.solution.statement import statement_of
from iono_casa.timing.exposures import Exposure
from iono_casa.timing.files import DatedFile
from iono_casa.timing.recall import timing_of

# Sides of a map in pixels: without an image to follow, and at most. Offsets are smooth, so more
# pixels would cost time and disk space and show nothing new.
_OWN_SIDE = 257
_LARGEST_SIDE = 1024
_ROWS_A_CALL = 32
_MEANINGS = {
    "east": "Apparent minus true position, toward the east in ICRS",
    "north": "Apparent minus true position, toward the north in ICRS",
    "uncertainty": "Radial rms error of the correction",
}


def map_paths(prefix: Path) -> dict[str, Path]:
    """Return the files that `write_maps` writes, by the name of each map."""
    return {name: prefix.with_name(f"{prefix.name}.{name}.fits") for name in _MEANINGS}


def write_maps(
    data: SolutionData,
    prefix: Path,
    overwrite: bool,
    like: Image | None = None,
    time_mjd: float | None = None,
    recorded: Exposure | None = None,
) -> dict[str, str]:
    """Write the maps, in arcseconds at the solution's frequency, and return their names.

    They lie on the grid of the image `like`, binned if it is large, or else on one of their own.
    A time series is shown at `time_mjd`, at that image's time, or at its middle. `recorded` is the
    image's time by its measurement set.
    """
    paths = map_paths(prefix)
    for path in paths.values():
        check_output(path, overwrite, [like.path] if like else [])
    grid = _own_grid(data)
    if like is not None:
        timing = timing_of(DatedFile.of_image(like, time_mjd), data, recorded)
        grid, data, time_mjd = _binned(like.grid), timing.data, timing.time_mjd
    if data.static is not None:
        time_mjd = None
    elif time_mjd is None:
        time_mjd = data.epochs[len(data.epochs) // 2][0]
    mapping = data.at(None, time_mjd)
    stated = statement_of(data, None, time_mjd).text
    ny, nx = grid.shape
    maps = np.full((ny, nx, 3), np.nan, np.float32)
    for start in range(0, ny, _ROWS_A_CALL):
        rows = maps[start : start + _ROWS_A_CALL]
        xyz = grid.to_xyz(np.arange(nx), start + np.arange(len(rows))[:, None])
        if (known := mapping.covers(xyz)).any():
            values = np.column_stack([mapping.offsets(xyz[known]), mapping.uncertainty(xyz[known])])
            rows[known] = values / sphere.ARCSEC
    header = grid.header()
    header["BUNIT"] = "arcsec"
    header["IONOID"] = (data.identity, "digest of the solution")
    if data.observation.frequency_hz:
        header["FREQ"] = (data.observation.frequency_hz, "Hz")
    if shown_mjd := time_mjd or data.observation.time_mjd:
        header["DATE-OBS"] = format_time(shown_mjd)
    for number, (name, path) in enumerate(paths.items()):
        hdu = fits.PrimaryHDU(np.ascontiguousarray(maps[..., number]), header)
        hdu.header["BTYPE"] = _MEANINGS[name]
        for line in textwrap.wrap(stated.encode("unicode_escape").decode("ascii"), 72):
            hdu.header.add_comment(line)
        with replacing(path, overwrite) as partial:
            hdu.writeto(partial)
    return {name: str(path) for name, path in paths.items()}


def _own_grid(data: SolutionData) -> PixelGrid:
    field = data.main_field
    step_deg = np.degrees(2 * half_width(field.circle.radius_rad)) / (_OWN_SIDE - 1)
    return PixelGrid(
        shape=(_OWN_SIDE, _OWN_SIDE),
        ctype=("RA---STG", "DEC--STG"),
        crval_deg=np.array(sphere.to_radec(field.circle.centre)),
        crpix=np.full(2, (_OWN_SIDE - 1) / 2),
        matrix_deg=np.diag([-step_deg, step_deg]),
        cards={"RADESYS": "ICRS"},
    )


def _binned(grid: PixelGrid) -> PixelGrid:
    factor = -(-max(grid.shape) // _LARGEST_SIDE)
    if factor == 1:
        return grid
    return replace(
        grid,
        shape=(-(-grid.shape[0] // factor), -(-grid.shape[1] // factor)),
        ctype=(grid.ctype[0].removesuffix("-SIP"), grid.ctype[1].removesuffix("-SIP")),
        crpix=(grid.crpix + 0.5) / factor - 0.5,
        matrix_deg=grid.matrix_deg * factor,
        cards={key: value for key, value in grid.cards.items() if not SIP_KEY.fullmatch(key)},
    )
