"""The axes of an image besides the sky. Each is understood, or refused by name."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from astropy.io import fits

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.core.errors import IonoError
from iono_casa.formats.images.base import Spectrum
from iono_casa.formats.images.grid import WCSLIB, wcslib_cause
from iono_casa.formats.images.time_scales import seconds_in
from iono_casa.formats.units import plausible_frequency

if TYPE_CHECKING:
    from astropy.wcs import WCS

NumberOf: TypeAlias = Callable[[str], float | None]
"""Gives the number that the image holds under a FITS keyword, if it holds one."""

_PLANCK_J_S = 6.62607015e-34
_AIR_INDEX = 1.0002726  # wcslib's refractive index of air, in the limit of long waves
# Frequency from each spectral type in SI units, and the rest frequency (Greisen et al. 2006).
_TO_HZ: dict[str, Callable[[Any, float], Any]] = {
    "FREQ": lambda value, rest: value,
    "AFRQ": lambda value, rest: value / math.tau,
    "ENER": lambda value, rest: value / _PLANCK_J_S,
    "WAVN": lambda value, rest: value * LIGHT_M_S,
    "WAVE": lambda value, rest: LIGHT_M_S / value,
    "AWAV": lambda value, rest: LIGHT_M_S / value / _AIR_INDEX,
    "VRAD": lambda value, rest: rest * (1 - value / LIGHT_M_S),
    "VOPT": lambda value, rest: rest / (1 + value / LIGHT_M_S),
    "ZOPT": lambda value, rest: rest / (1 + value),
    "VELO": lambda value, rest: rest * np.sqrt((LIGHT_M_S - value) / (LIGHT_M_S + value)),
    "BETA": lambda value, rest: rest * np.sqrt((1 - value) / (1 + value)),
}
_VELOCITIES = ("VRAD", "VOPT", "ZOPT", "VELO", "FELO", "BETA")
_OBIT = ("SPECLNMF", "SPECLOGF")
_UNITS = {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "m/s", "km/s", "m", "cm")}
_TIME = re.compile(
    r"TIME|DATE|[JB]?EPOCH|M?JD|LST|(UTC?|UT1|TAI|IAT|TT|ET|TD[BT]|TC[BG]|GPS|GMT)\b"
)
_FARADAY = re.compile(r"FDEP|FARADAY|RM\b|ROTATION MEASURE")
# Planes whose frequencies differ by this share need shifts that differ by 0.2%.
_SAME_FREQUENCY = 1e-3


@dataclass(frozen=True)
class ImageAxis:
    """One axis in FITS terms. `place` is its axis in the array, or None if it has none.

    `crpix` counts from 0. `listed` holds the value of each plane where the format lists them.
    A FITS lookup table is in `table`, and the PS and PV cards that point into it in `cards`,
    numbered as for a first axis.
    """

    name: str
    place: int | None
    size: int
    unit: str = ""
    crval: float = 0.0
    crpix: float = 0.0
    step: float = 1.0
    listed: Floats | None = None
    cards: dict[str, str | int] = field(default_factory=dict)
    table: Any = None

    @property
    def values(self) -> Floats:
        """The value of each plane in the axis's own unit, if it is linear or listed."""
        linear = self.crval + self.step * (np.arange(self.size) - self.crpix)
        return linear if self.listed is None else self.listed

    @property
    def is_spectral(self) -> bool:
        """True for frequency, and for what can be turned into it."""
        return self.name.upper().startswith((*_TO_HZ, "FELO", *_OBIT))

    @property
    def is_stokes(self) -> bool:
        """True if this is the polarisation axis."""
        return self.name.upper().startswith("STOKES")

    @property
    def is_time(self) -> bool:
        """True for time under any of its names, and for an axis of another name in its units."""
        in_time_units = seconds_in(self.unit) is not None
        return bool(_TIME.match(self.name.upper())) or (in_time_units and not self.is_spectral)


def check_axes(path: Path, axes: Sequence[ImageAxis]) -> None:
    """Refuse an image whose planes may need corrections that cannot be told apart."""
    long = [axis for axis in axes if axis.size > 1]
    for axis in long:
        name = repr(axis.name) if axis.name else "with no name (CTYPE)"
        is_known = axis.is_spectral or axis.is_time or axis.is_stokes
        if not (is_known or _FARADAY.match(axis.name.upper())):
            raise IonoError(
                f"{path}: its axis {name} has {axis.size} planes, and is not frequency, time, "
                "polarisation or Faraday depth, so it is not known how their offsets differ. "
                "Name the axis FREQ, TIME or STOKES if it is one, or split the image along it."
            )
    for kind, names in (
        ("spectral", [axis.name for axis in long if axis.is_spectral]),
        ("time", [axis.name for axis in long if axis.is_time]),
    ):
        if len(names) > 1:
            raise IonoError(
                f"{path}: has more than one {kind} axis ({', '.join(names)}). Split it along one."
            )


def world_values(axis: ImageAxis) -> Floats:
    """Give the value of each plane in the axis's own unit, also if it is -LOG or -TAB."""
    code = axis.name.upper()[-4:]
    if axis.listed is not None or code not in ("-LOG", "-TAB"):
        return axis.values
    # Under a type that it does not know, wcslib converts no unit.
    cards = {"CRVAL1": axis.crval, "CRPIX1": axis.crpix + 1, "CDELT1": axis.step}
    with _one_axis({"CTYPE1": f"ANYX{code}", **cards}, axis) as wcs:
        return np.asarray(wcs.wcs_pix2world(np.arange(axis.size, dtype=float), 0)[0])


@contextmanager
def _one_axis(cards: Mapping[str, object], axis: ImageAxis) -> Iterator[WCS]:
    """Hand wcslib the cards of a first axis, with the lookup table of `axis` if it has one."""
    from astropy.wcs import WCS

    if str(cards["CTYPE1"]).endswith("-TAB") and axis.table is None:
        raise ValueError("the file does not hold its table")
    tables = None if axis.table is None else fits.HDUList([fits.PrimaryHDU(), axis.table])
    with WCSLIB, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield WCS(fits.Header({"WCSAXES": 1, **cards, **axis.cards}), tables)


def spectrum_of(path: Path, axes: Sequence[ImageAxis], number_of: NumberOf) -> Spectrum:
    """Take the frequencies from the spectral axis or, for want of one, from a keyword."""
    rest_m = number_of("RESTWAV")
    rests = (number_of("RESTFRQ"), number_of("RESTFREQ"), rest_m and LIGHT_M_S / rest_m)
    rest_hz = next(filter(None, map(plausible_frequency, rests)), None)
    keyword_hz = plausible_frequency(number_of("FREQ")) or rest_hz
    axis = max((one for one in axes if one.is_spectral), key=lambda one: one.size, default=None)
    if axis is None:
        return Spectrum(None, [keyword_hz])
    try:
        if axis.name.upper().startswith(_OBIT):
            return _obit_spectrum(axis, number_of)
        if _is_linear_in_hz(axis):
            return Spectrum(axis.place, _radio(axis.values), float(axis.step))
        # Any rest frequency gives the planes' ratios.
        values_hz, width_hz = _through_wcslib(axis, rest_hz or 1e8, number_of("VELREF"))
        if rest_hz is None and axis.name.upper().startswith(_VELOCITIES):
            if np.ptp(values_hz) < _SAME_FREQUENCY * 1e8:
                return Spectrum(axis.place, [keyword_hz] * axis.size)
            raise ValueError("there is no rest frequency, RESTFRQ")
        return Spectrum(axis.place, _radio(values_hz), width_hz)
    except (ValueError, KeyError, TypeError, MemoryError) as error:
        if axis.size == 1:
            return Spectrum(axis.place, [keyword_hz])
        raise IonoError(
            f"{path}: its axis {axis.name!r} does not give the frequencies of its {axis.size} "
            f"planes ({wcslib_cause(error)}), and each needs its own correction. Repair the "
            "header, or split the image and give frequency= for each plane."
        ) from error


def _is_linear_in_hz(axis: ImageAxis) -> bool:
    """Recognise the usual frequency axis, which is not worth the import of astropy.wcs."""
    is_linear = axis.listed is None and not axis.cards
    return is_linear and axis.name.upper() == "FREQ" and axis.unit.lower() in ("hz", "")


def _radio(values_hz: Sequence[float] | Floats) -> list[float]:
    for value in values_hz:
        if not plausible_frequency(value):
            raise ValueError(f"{value:g} Hz is no radio frequency")
    return [float(value) for value in values_hz]


def _through_wcslib(axis: ImageAxis, rest_hz: float, velref: float | None) -> tuple[Floats, float]:
    """Give the planes' frequencies, and the step if that is a width in Hz (or else 0)."""
    name, unit = axis.name.upper(), _UNITS.get(axis.unit.lower(), axis.unit)
    # Besides the standard's algorithms, wcslib knows the frames that AIPS appends to velocities.
    if not re.fullmatch(r"....-(LOG|TAB|[FWVA]2[FWVA]|GR[IA])|[VF]ELO-(LSR|HEL|OBS)", name):
        name = name[:4]
    cards = {"CTYPE1": name, "CUNIT1": unit, "RESTFRQ": rest_hz, "VELREF": int(velref or 0)}
    linear, pixels = (axis.crval, axis.crpix + 1, axis.step), np.arange(axis.size, dtype=float)
    if axis.listed is not None:
        linear, pixels = (0.0, 1.0, 1.0), axis.listed
    elif not axis.step:  # wcslib refuses a step of zero, which a lone plane often has
        linear, pixels = (axis.crval, 1.0, 1.0), pixels * 0
    cards |= dict(zip(("CRVAL1", "CRPIX1", "CDELT1"), linear, strict=True))
    with _one_axis(cards, axis) as wcs:
        values = wcs.wcs_pix2world(pixels, 0)[0]
        if name.endswith("-TAB") and unit:  # wcslib leaves these in the table's unit
            values = values * wcs.wcs.cunit[0].si.scale
        is_width = name == "FREQ" and axis.listed is None and axis.step != 0
        width_hz = float(wcs.wcs.cdelt[0]) if is_width else 0.0
        return _TO_HZ[wcs.wcs.ctype[0][:4]](values, rest_hz), width_hz


def _obit_spectrum(axis: ImageAxis, number_of: NumberOf) -> Spectrum:
    """Read Obit's axis: brightness and fitted terms at one frequency, then any sub-bands."""
    bands = 0
    if axis.name.upper().startswith("SPECLNMF"):
        listed = sum(number_of(f"FREQ{band:04d}") is not None for band in range(1, axis.size))
        bands = int(number_of("NSPEC") or listed)
    terms = int(number_of("NTERM") or max(axis.size - bands, 1))
    values_hz = [float(axis.values[0])] * axis.size
    sub_bands = range(max(terms, 1), min(terms + bands, axis.size))
    for plane in sub_bands:
        key = f"FREQ{plane - terms + 1:04d}"
        if (value := number_of(key)) is None:
            raise ValueError(f"{key} is missing")
        values_hz[plane] = value
    others = [plane for plane in range(1, axis.size) if plane not in sub_bands]
    return Spectrum(axis.place, _radio(values_hz), not_brightness=others)
