"""Read the offsets that hyperdrive's ``peel`` fits to each source, from its JSON file."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.formats.text.encoding import read_bytes, read_text

_POSITION = "weighted_catalogue_pos_j2000"


def is_peel_file(path: Path) -> bool:
    """Say whether a file is JSON that starts with a source's `alphas` or catalogue position."""
    if not path.is_file():
        return False
    start = read_bytes(path, 8192).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    marks = (b'"alphas"', b'"betas"', f'"{_POSITION}"'.encode())
    return start.startswith(b"{") and any(mark in start for mark in marks)


def read_peel(
    path: Path, frequency_hz: float | None, block: str = ""
) -> tuple[Sources, Sources, list[str]]:
    """Return the apparent positions at this frequency, the catalogue positions, and warnings.

    hyperdrive multiplies a model exp(+2πi(ul + vm)) by exp(-2πi(ua + vb)λ²), with u and v in
    wavelengths and for a phase centre on the source itself. So the source appears -(a, b)λ²
    radians east and north of its catalogue position, for its alpha a and beta b.

    `block` is the number of a time block, counted from 1, or "mean". With neither, several blocks
    are averaged with a warning.
    """
    names, radec, constants = _parse(path)
    if not frequency_hz:
        raise IonoError(
            f"{path}: holds hyperdrive's offsets per square metre of wavelength, and no frequency. "
            'Give that of the observation, as in frequency="154MHz".'
        )
    # A source that hyperdrive could not fit keeps its starting values, which are exactly zero.
    constants[(constants == 0).all(axis=-1) | ~np.isfinite(constants).all(axis=-1)] = np.nan
    offsets = -_chosen(path, constants, block) * (LIGHT_M_S / frequency_hz) ** 2
    good = np.isfinite(offsets).all(axis=-1).any(axis=-1)
    good &= (np.abs(radec) <= (360, 90)).all(axis=-1)
    if not good.any():
        raise IonoError(f"{path}: has no source with a fitted offset. Check hyperdrive's log.")
    offsets, warnings = offsets[good], []
    mean = np.nanmean(offsets, axis=1)
    if not good.all():
        warnings.append(
            f"{path}: {(~good).sum()} sources with no fitted offset or no position are left out, "
            f"the first being {names[int(good.argmin())][:60]!r}."
        )
    if (count := offsets.shape[1]) > 1 and not block:
        change = np.nanmedian(sphere.norm(offsets - mean[:, None])) / sphere.ARCSEC
        warnings.append(
            f"{path}: its {count} time blocks are averaged, as they are in an image of the whole "
            f"observation. One block differs from the mean by a median of {change:.1f} arcsec, "
            f"which the solution's uncertainty leaves out. Choose a block with columns='table=1' "
            f"to 'table={count}', or the mean with columns='table=mean'."
        )
    true = Sources.at(radec[good, 0] % 360, radec[good, 1])
    apparent = sphere.move(true.xyz, sphere.combine(mean, sphere.east_north(true.xyz)))
    return Sources.at(*sphere.to_radec(apparent)), true, warnings


def _parse(path: Path) -> tuple[list[str], Floats, Floats]:
    """Return names, positions in degrees, and constants by source, time block and axis."""
    try:
        content = json.loads("".join(read_text(path).lines))
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise IonoError(f"{path}: is not valid JSON ({cause}). Check that it is whole.") from None
    places: list[Floats] = []
    constants: list[Floats] = []
    for name, entry in content.items():
        try:
            places.append(np.array([entry[_POSITION][key] for key in ("ra", "dec")], float))
            constants.append(np.array([entry["alphas"], entry["betas"]], float).T)
            fits = places[-1].ndim == 1 and constants[-1].ndim == 2
        except (KeyError, IndexError, TypeError, ValueError, OverflowError):
            fits = False
        if not fits or constants[-1].shape != constants[0].shape:
            raise IonoError(
                f"{path}: the source {name[:60]!r} is not as hyperdrive's peel writes it, with "
                f"{_POSITION} and one number in alphas and in betas for each time block."
            )
    return list(content), np.array(places), np.array(constants)


def _chosen(path: Path, constants: Floats, block: str) -> Floats:
    count = constants.shape[1]
    if block.lower() in ("", "mean"):
        return constants
    if block not in map(str, range(1, count + 1)):
        raise IonoError(
            f"{path}: has no time block {block!r}. Give columns='table=N' with N from 1 to "
            f"{count}, or columns='table=mean'."
        )
    return constants[:, [int(block) - 1]]
