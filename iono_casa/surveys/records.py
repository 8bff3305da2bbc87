"""Describe each known survey in one record. The package's docstring says how to add one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.sources import CorrelatedError
from iono_casa.core.sphere import to_xyz
from iono_casa.formats.text.cells import name_key
from iono_casa.surveys.footprint import Footprint, Patch, from_plane_deg

# A small circle holds this many sources on average: too many for it to be empty by chance.
_SOURCES_IN_SMALL_CIRCLE = 40
# How far a survey may reach beyond its patches. A wider margin only costs empty requests.
_RAGGED_EDGE_DEG = 5.0


@dataclass(frozen=True)
class Cut:
    """A quality cut on one column.

    A row is left out if its text is one of `values`, or its number is over `above`, or is not one
    of `only` where those are given.
    """

    column: str
    values: tuple[str, ...] = ()
    above: float = np.inf
    only: tuple[int, ...] = ()


@dataclass(frozen=True)
class Photometry:
    """The brightness column of an optical or infrared survey, and how deep it is fetched.

    Attributes
    ----------
    band
        The name of the filter, for listings.
    column
        The column of magnitudes, or of fluxes if there is a `zero_point`.
    faintest
        The magnitude to which rows are asked for.
    zero_point
        The magnitude of a flux of 1 in that column.
    """

    band: str
    column: str
    faintest: float
    zero_point: float | None = None

    @property
    def constraint(self) -> str:
        """Return the limit on the column, in VizieR's notation."""
        if self.zero_point is None:
            return f"<{self.faintest:g}"
        return f">{10 ** (0.4 * (self.zero_point - self.faintest)):g}"


@dataclass(frozen=True)
class Landmark:
    """A place where a survey is known to have rows, and the compact source there, if any."""

    ra_deg: float
    dec_deg: float
    source: str = ""

    @property
    def xyz(self) -> Floats:
        """Return the place as an ICRS unit vector."""
        return to_xyz(self.ra_deg, self.dec_deg)


_NORTHERN = Landmark(202.78453, 30.50916, "3C 286")
_SOUTHERN = Landmark(62.08492, -65.75252, "PKS 0408-65")
_HETDEX = Landmark(190.0, 52.0)


@dataclass(frozen=True)
class Survey:
    """A catalogue at VizieR.

    Attributes
    ----------
    name, aliases
        What users call it. Case and punctuation do not matter.
    table
        VizieR's identifier of the table.
    frequency_hz, beam_arcsec
        Its frequency, and its resolution or None if it has no single radio beam.
    accuracy_arcsec, correlation_deg
        The position error per axis that does not fall with flux, and the distance over which
        sources share it.
    footprint
        The outline of the sky that it covers.
    per_square_degree
        The density of sources away from the Galactic plane, which ranks the survey and sizes its
        downloads.
    fluxes
        The columns of radio flux, tried in turn.
    size
        The column of the deconvolved major axis, if there is one.
    cuts, plus_flags
        The quality cuts, and whether every quality flag must be "+".
    photometry
        For an optical or infrared survey, its magnitudes.
    landmark
        What is asked for to prove that a server gives this survey.
    automatic
        Whether "auto" may choose it.
    southern_accuracy
        If the survey is worse in the south, the declination in degrees and the accuracy below it.
    """

    name: str
    table: str
    frequency_hz: float
    beam_arcsec: float | None
    accuracy_arcsec: float
    footprint: Footprint
    per_square_degree: float
    fluxes: tuple[str, ...] = ()
    size: str = ""
    cuts: tuple[Cut, ...] = ()
    plus_flags: bool = False
    photometry: Photometry | None = None
    landmark: Landmark = _NORTHERN
    automatic: bool = True
    aliases: tuple[str, ...] = ()
    correlation_deg: float = CorrelatedError.length_deg
    southern_accuracy: tuple[float, float] | None = None

    @property
    def lists_hosts(self) -> bool:
        """Say whether the survey lists stars and galaxies, among them radio sources' hosts."""
        return self.photometry is not None

    @property
    def correlated_error(self) -> CorrelatedError:
        """Return the part of the position error that neighbouring sources share."""
        return CorrelatedError(self.accuracy_arcsec, self.correlation_deg)

    def accuracy_in(self, field: Circle) -> float:
        """Return the rms of the accuracy over a field, in arcseconds."""
        if self.southern_accuracy is None:
            return self.accuracy_arcsec
        dec_deg, south_arcsec = self.southern_accuracy
        share = float(np.mean(field.probes[:, 2] < np.sin(np.radians(dec_deg))))
        return float(np.sqrt(share * south_arcsec**2 + (1 - share) * self.accuracy_arcsec**2))

    @property
    def key(self) -> str:
        """Return the name as users type it, and as its folder in the cache is called."""
        return self.name.lower()

    def covers(self, xyz: Floats) -> Bools:
        """Mark the directions that lie inside the footprint."""
        return self.footprint.covers(xyz)

    def may_reach(self, field: Circle) -> bool:
        """Say whether a field touches the footprint, or lies near a ragged edge of it."""
        wider = Circle.of_degrees(field.centre, field.radius_deg + _RAGGED_EDGE_DEG)
        tried = [field, wider] if self.footprint.patches else [field]
        return any(self.covers(circle.probes).any() for circle in tried)

    def rows_in(self, field: Circle) -> float:
        """Estimate how many rows the survey has in a field.

        Stars crowd an optical table towards the Galactic plane, about as the cosecant of the
        latitude. The factors of that law are a rough guess, and only size downloads.
        """
        density = self.per_square_degree * self.covers(field.probes)
        if self.lists_hosts:
            sine = np.sin(np.radians(from_plane_deg(field.probes)))
            density = density * np.maximum(0.6 / np.maximum(sine, 0.1), 1)
        return float(density.mean() * field.square_degrees)

    def small_circle(self, centre: Floats) -> Circle:
        """Return a circle in which the survey has a few dozen sources."""
        radius_deg = np.sqrt(_SOURCES_IN_SMALL_CIRCLE / (np.pi * self.per_square_degree))
        return Circle.of_degrees(centre, round(float(radius_deg), 4))

    @property
    def sky(self) -> str:
        """Return the footprint in words."""
        return str(self.footprint)


# fmt: off
SURVEYS = (
    Survey(
        "NVSS", "VIII/65/nvss", 1400e6, 45, 0.5, Footprint(-40, 90), 53, ("S1.4",), "MajAxis",
    ),
    Survey(
        "SUMSS", "VIII/81B/sumss212", 843e6, 45, 1.5, Footprint(-90, -30, (10, 90)), 26,
        ("St", "Sp"), "dMajAxis", landmark=_SOUTHERN,
    ),
    Survey(
        "RACS-low", "J/other/PASA/38.58/gausscut", 887.5e6, 25, 1.0, Footprint(-80, 30, (5, 90)),
        85, ("Fpk", "Ftot"), landmark=_SOUTHERN, aliases=("racs",),
    ),
    Survey(  # Ftot is the flux of the whole source, repeated on the row of each of its parts
        "RACS-low-plane", "J/other/PASA/38.58/gaussreg", 887.5e6, 25, 1.0,
        Footprint(-80, 30, (0, 5)), 70, ("Fpk", "Fgauss"), landmark=Landmark(120.0, -28.0),
        aliases=("racs-plane",),
    ),
    Survey(
        "RACS-mid", "J/other/PASA/41.3/sourcesm", 1367.5e6, 10, 1.0, Footprint(-90, 49), 85,
        ("Ftot", "Fpeak"), landmark=_SOUTHERN,
    ),
    Survey(
        "RACS-high", "J/other/PASA/42.38/sourcesh", 1655.5e6, 10, 0.7, Footprint(-90, 48), 75,
        ("Ftot", "Fpeak"), landmark=_SOUTHERN,
    ),
    Survey(
        "TGSS", "J/A+A/598/A78/table3", 150e6, 25, 2.0, Footprint(-53, 90), 17,
        ("Stotal", "Speak"), aliases=("tgss-adr", "tgss-adr1"),
    ),
    Survey(
        "VLSSr", "VIII/97/catalog", 73.8e6, 75, 3.7, Footprint(-30, 90), 3, ("Sp",),
    ),
    Survey(
        "VLSS", "VIII/79A/catalog", 73.8e6, 80, 5.0, Footprint(-30, 90), 2.2, ("Si",), "MajAx",
    ),
    Survey(
        "GLEAM", "VIII/100/gleamegc", 200e6, 120, 2.0, Footprint(-90, 30, (10, 90)), 12,
        ("Fintwide", "Fpwide"), landmark=_SOUTHERN, correlation_deg=10,
    ),
    Survey(  # its positions are tied to NVSS and SUMSS, so "auto" goes to those, or to RACS
        "GLEAM-X", "VIII/113/catalog2", 200e6, 45, 1.5,
        Footprint.of_patches(Patch(310, 100, -90, 30)), 48, ("Fpwide", "Fintwide"),
        landmark=_SOUTHERN, automatic=False, aliases=("gleam-x-dr2",), correlation_deg=10,
    ),
    Survey(  # a source of several components is listed whole (M) and again in parts (C)
        "WENSS", "VIII/62/wenss", 325e6, 54, 1.5, Footprint(28, 90), 22, ("Sint", "Speak"),
        cuts=(Cut("flg1", values=("C",)),), landmark=_HETDEX,
    ),
    Survey(  # p(S) is the chance that an entry is a sidelobe
        "FIRST", "VIII/92/first14", 1400e6, 5.4, 0.1,
        Footprint.of_patches(
            Patch(112, 261, 0, 64), Patch(132, 238, -8, 0), Patch(320, 48, -11, 15),
        ),
        90, ("Fint", "Fpeak"), "Maj", cuts=(Cut("p(S)", above=0.1),),
    ),
    Survey(  # where images overlap, the worse entry of a source has a DupFlag of 2
        "VLASS", "J/ApJS/255/30/comp", 3000e6, 2.5, 0.5, Footprint(-40, 90), 55,
        ("Ftot", "Fpeak"), "DCMaj", cuts=(Cut("DupFlag", above=1), Cut("QualFlag", only=(0, 4))),
        southern_accuracy=(-20, 1.0),
    ),
    Survey(  # SpeakTot is VizieR's name for the total flux
        "LoTSS", "J/A+A/659/A1/catalog", 144e6, 6, 0.2,
        Footprint.of_patches(Patch(112, 278, 28, 68), Patch(330, 40, 17, 41)), 780,
        ("SpeakTot", "Speak"), "DCMaj", landmark=_HETDEX, aliases=("lotss-dr2",),
    ),
    Survey(
        "LoLSS", "J/A+A/673/A165/lolss1g", 54e6, 15, 1.5,
        Footprint.of_patches(Patch(162, 235, 45, 59)), 65, ("Ftot",),
        landmark=_HETDEX, aliases=("lolss-dr1",),
    ),
    Survey(  # a flagged source may be listed a whole lobe of the interferometer from its place
        "Texas", "VIII/42/txs", 365e6, None, 1.0, Footprint(-35.5, 71.5), 2, ("S365",),
        plus_flags=True, landmark=_HETDEX, aliases=("txs",),
    ),
    Survey(  # too sparse to fit a field, but exact
        "ICRF3", "J/A+A/644/A159/table10", 8400e6, None, 0.0, Footprint(), 0.11,
        automatic=False, aliases=("icrf",),
    ),
    Survey(  # FW1 is in Vega nanomaggies
        "unWISE", "II/363/unwise", 88e12, None, 0.1, Footprint(), 15_000,
        photometry=Photometry("W1", "FW1", 17.5, zero_point=22.5),
    ),
    Survey(
        "Pan-STARRS", "II/349/ps1", 399e12, None, 0.05, Footprint(-30, 90), 15_000,
        photometry=Photometry("i", "imag", 21.5), aliases=("ps1", "pan-starrs1"),
    ),
)
# fmt: on


def survey_named(name: str) -> Survey | None:
    """Return the survey of that name, whatever its case and punctuation, or None."""
    key = name_key(name)
    return next((s for s in SURVEYS if key in map(name_key, (s.name, *s.aliases))), None)


def survey_names() -> str:
    """Return the names of all surveys, joined for a message."""
    return ", ".join(survey.key for survey in SURVEYS)
