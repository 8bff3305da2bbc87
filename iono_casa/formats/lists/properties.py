"""Read fluxes, magnitudes, errors, sizes, beam and frequency from the columns that programs use."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.quantities import FREQUENCY_RANGE_HZ
from iono_casa.core.sources import Sources
from iono_casa.formats.lists import photometry
from iono_casa.formats.lists.choices import ColumnChoices, chosen_column
from iono_casa.formats.lists.placeholders import is_placeholder
from iono_casa.formats.lists.position import Position
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.units import HERTZ, JANSKY, degrees_in

_FLUXES = (
    *("flux", "flux_jy", "peak_flux", "flux_peak", "peak", "peak int", "Fpwide", "Spk", "Sp"),
    *("Speak", "Fpeak", "total_flux", "int_flux", "flux_int", "Fintwide", "Stotal", "Sint", "Si"),
    *("St", "Ftot", "Fint", "flux_mjy", "flux_density", "peak_flux_wide", "int_flux_wide"),
    *("stokes_i", "I", "S"),
)
_LIKELY_FLUX = re.compile(
    r"s_?[\d._]+|(?!e_|.*(err|sig|rms|unc|flag|ivar|frac|radius)).*flux.*", re.IGNORECASE
)
_ERRORS = ("e{}", "err{}", "{}err", "{}error", "error{}", "sigma{}", "{}sigma", "{}unc", "{}e")
_SIZES = ("DC_Maj", "maj_axis_deconv", "dMajAxis", "MajAxis", "MajAx", "MajorAxis", "size_arcsec")
_LARGEST_ERROR_ARCSEC = 3600.0
# Position errors with no unit are degrees if their median is under the first number, and arcseconds
# from the second. No radio position is good to 0.01" in a wide field, or as poor as 0.2 degrees;
# no optical one is good to 0.0003", or typically as poor as 0.002 degrees.
_RADIO_ERROR_LIMITS, _OPTICAL_ERROR_LIMITS = (0.01, 0.2), (3e-4, 2e-3)


@dataclass(frozen=True)
class ErrorColumn:
    """A column of position errors. `arcsec` is, by row, the arc on the sky for one of its unit."""

    name: str
    arcsec: Floats | float

    def read(self, sheet: Sheet) -> Floats:
        """Return the errors in arcseconds. Zero, negative and absurd ones count as unknown."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = sheet.numbers(self.name) * self.arcsec
        return np.where((values > 0) & (values < _LARGEST_ERROR_ARCSEC), values, np.nan)


class Properties:
    """The fluxes, errors and sizes that go with one of a list's positions.

    `side` is "" for an ordinary list, and "1" or "2" for the measured or the reference side of a
    cross-match. A reference takes only those columns that are marked as its own.
    """

    def __init__(self, position: Position, choices: ColumnChoices, side: str = "") -> None:
        self.position, self.sheet, self.side = position, position.sheet, side
        self.choices = ColumnChoices() if side == "2" else choices
        self.warnings = list(position.warnings)
        self._is_optical = False

    def sources(self, as_reference: bool = False) -> Sources:
        """Return every row as a source, with NaN for a position that cannot be read.

        A reference has a flux only if that is a radio one, since it is then matched as such.
        """
        ra, dec = self.position.icrs
        flux, magnitude = self._brightness(as_reference)
        self._is_optical = as_reference and flux is None and magnitude is not None
        given = {"flux_jy": flux, "magnitude": magnitude, "size_arcsec": self._size()}
        known = {key: values for key, values in given.items() if values is not None}
        for key, column in zip(("east", "north"), self.error_columns(), strict=True):
            known[f"{key}_error_arcsec"] = column.read(self.sheet) if column else np.nan
        return Sources.at(ra % 360 if (ra < 0).any() else ra, dec, **known)

    def error_columns(self) -> tuple[ErrorColumn | None, ErrorColumn | None]:
        """Return the errors along right ascension and declination."""
        return self._error("ra", self.choices.raerr), self._error("dec", self.choices.decerr)

    def observation(self) -> Observation:
        """Return the header's observation, with the beam and frequency that the rows give."""
        frequencies = row_frequencies(self.sheet)
        frequency_hz = None if frequencies is None else float(np.nanmedian(frequencies))
        own = Observation(frequency_hz=frequency_hz, beam=self._beam())
        return own.filled_from(self.sheet.observation)

    def _find(self, *aliases: str) -> str | None:
        tags = [word for word in self.position.name.words if not re.search(r"\d{4}|deg", word)]
        marks = [*tags, *filter(None, [self.side])]
        tagged = [text for a in aliases for mark in marks for text in (a + mark, mark + a)]
        bare = [*aliases, *(f"{alias}_1" for alias in aliases)] if self.side != "2" else []
        return self.sheet.find(*tagged, *bare)

    def _by_ucd(self, pattern: str) -> str | None:
        found = (c.name for c in self.sheet.columns.values() if re.match(pattern, c.ucd, re.I))
        return None if self.side else next(found, None)

    def _brightness(self, as_reference: bool) -> tuple[Floats | None, Floats | None]:
        """Return the fluxes in Jy and the magnitudes, each None if the list has none."""
        sheet, (flux, mag) = self.sheet, (self.choices.flux, self.choices.mag)
        magnitude = photometry.magnitudes(sheet, mag and chosen_column(sheet, mag))
        if flux:
            names = [chosen_column(sheet, flux)]
        elif mag and as_reference:
            names = []
        else:
            found = [*map(self._find, _FLUXES), self._by_ucd("phot.flux")]
            likely = [] if self.side else filter(_LIKELY_FLUX.fullmatch, sheet.columns)
            names = list(dict.fromkeys(filter(None, [self._find(*_FLUXES), *found, *likely])))
            if not as_reference:  # SExtractor's apertures may well be of a radio image
                names = [name for name in names if not photometry.IN_A_FILTER.fullmatch(name)]
        if radio := photometry.radio_fluxes(sheet, names, magnitude) if as_reference else names:
            return self._flux_jy(radio[0]), magnitude
        if flux and not mag:
            magnitude = photometry.from_flux(sheet.numbers(names[0]))
        return None, magnitude

    def _flux_jy(self, name: str) -> Floats:
        factor = JANSKY.get(self.sheet.unit(name).lower().split("/")[0].split(" ")[0], 1.0)
        values = self.sheet.numbers(name)
        # 999.9 mJy may be a flux.
        missing = is_placeholder(values) & ((values < 0) | (values > 1e9))
        return np.where(np.isfinite(values) & ~missing, values * factor, np.nan)

    def _error(self, axis: str, chosen: str) -> ErrorColumn | None:
        own = getattr(self.position.name, axis)[-1]
        forms = [form + unit for form in _ERRORS for unit in ("", "arcsec", "deg")]
        stems = [axis, f"{axis[:2]}j2000", f"{axis[:2]}2000"]
        name = (
            (chosen and chosen_column(self.sheet, chosen))
            or self.sheet.find(*(form.format(own) for form in forms))
            or self._find(*(form.format(stem) for stem in stems for form in forms))
            or self._by_ucd(f"stat.error;pos.eq.{axis}")
        )
        if not name:
            return None
        unit = self.choices.errunit or self.sheet.unit(name)
        degrees = degrees_in(unit) or self._unit_by_size(name)
        if degrees == degrees_in("s") and axis == "ra":
            return ErrorColumn(name, 15 * np.cos(np.radians(self.position.native[1])))
        return ErrorColumn(name, 3600 * degrees) if degrees else None

    def _unit_by_size(self, name: str) -> float | None:
        """Infer the unit of position errors from their size, or return None if it is unclear."""
        values = self.sheet.numbers(name)
        values = values[values > 0]
        median = np.median(values) if len(values) else 0.0
        low, high = _OPTICAL_ERROR_LIMITS if self._is_optical else _RADIO_ERROR_LIMITS
        if low <= median < high:
            self.warnings.append(
                f"{self.sheet.path}: {name} has no unit and could be degrees or arcseconds, so it "
                "is not used. Say which with columns='errunit=arcsec'."
            )
            return None
        return 1 / 3600 if median >= high else 1.0

    def _arcsec(self, name: str) -> Floats:
        degrees = degrees_in(self.sheet.unit(name)) or 1 / 3600
        return self.sheet.numbers(name) * (3600 * degrees)

    def _size(self) -> Floats | float:
        chosen = self.choices.size and chosen_column(self.sheet, self.choices.size)
        if name := chosen or self._find(*_SIZES):
            size = self._arcsec(name)
            if limits := self.sheet.find(f"l_{name}"):
                size = np.where(np.array(self.sheet.strings(limits)) == "<", 0.0, size)
            return np.where(size >= 0, size, np.nan)
        fitted, beam = self._find("a"), self._find("psf_a")
        if fitted and beam:
            return np.sqrt(np.maximum(self._arcsec(fitted) ** 2 - self._arcsec(beam) ** 2, 0))
        return np.nan

    def _beam(self) -> Beam | None:
        major, minor, angle = (self._find(name) for name in ("psf_a", "psf_b", "psf_pa"))
        if not major or not minor:
            return None
        widths = np.stack([self._arcsec(major), self._arcsec(minor)])
        turn = np.exp(2j * np.radians(np.nan_to_num(self.sheet.numbers(angle) if angle else 0.0)))
        good = (widths > 0).all(axis=0)
        if not good.any():
            return None
        low, high = sorted(np.median(widths[:, good], axis=1).tolist())
        return Beam(high, low, float(np.degrees(np.angle(np.mean(turn))) / 2))


def row_frequencies(sheet: Sheet) -> Floats | None:
    """Return each row's frequency in Hz, if a column has it with a unit or in Hz or MHz."""
    names = [stem + unit for stem in ("freq", "frequency") for unit in ("", *HERTZ)]
    if not (name := sheet.find(*names)):
        return None
    values = sheet.numbers(name) * HERTZ.get(sheet.unit(name).lower(), 1.0)
    if not sheet.unit(name):
        values = np.where((values >= 10) & (values <= 2000), values * HERTZ["mhz"], values)
    good = (values >= FREQUENCY_RANGE_HZ[0]) & (values <= FREQUENCY_RANGE_HZ[1])
    return np.where(good, values, np.nan) if good.any() else None
