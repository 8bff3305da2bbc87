"""Describe each known survey in one record. The package's docstring says how to add one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.sources import CorrelatedError
from iono_casa.core.sphere import to_xyz
from iono_casa.formats.text.cells import name_key

_GALACTIC_POLE = to_xyz(192.85948, 27.12825)


@dataclass(frozen=True)
class Cut:
    """A quality cut: rows are left out whose `column` is one of `values`, or is over `above`."""

    column: str
    values: tuple[str, ...] = ()
    above: float = np.inf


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
        Its frequency, and its resolution or None if it has no single beam.
    accuracy_arcsec, correlation_deg
        The position error per axis that does not fall with flux, and the distance over which
        sources share it.
    dec_deg, plane_deg
        An outer bound on the footprint: a band of declination, less this latitude either side of
        the Galactic plane.
    per_square_degree
        The density of sources, which ranks the survey and sizes its downloads.
    fluxes
        The flux columns, tried in turn.
    size
        The column of the deconvolved major axis, if there is one.
    cuts, plus_flags
        The quality cuts, and whether every quality flag must be "+".
    """

    name: str
    table: str
    frequency_hz: float
    beam_arcsec: float | None
    accuracy_arcsec: float
    dec_deg: tuple[float, float]
    per_square_degree: float
    fluxes: tuple[str, ...]
    size: str = ""
    plane_deg: float = 0.0
    cuts: tuple[Cut, ...] = ()
    plus_flags: bool = False
    aliases: tuple[str, ...] = ()
    correlation_deg: float = CorrelatedError.length_deg

    @property
    def correlated_error(self) -> CorrelatedError:
        """Return the part of the position error that neighbouring sources share."""
        return CorrelatedError(self.accuracy_arcsec, self.correlation_deg)

    @property
    def key(self) -> str:
        """Return the name as users type it, and as its folder in the cache is called."""
        return self.name.lower()

    def covers(self, xyz: Floats) -> Bools:
        """Mark the directions that lie inside the footprint."""
        south, north = np.sin(np.radians(self.dec_deg))
        off_plane = np.abs(xyz @ _GALACTIC_POLE) >= np.sin(np.radians(self.plane_deg))
        return np.asarray((xyz[..., 2] >= south) & (xyz[..., 2] <= north) & off_plane)

    @property
    def sky(self) -> str:
        """Return the footprint in words."""
        plane = f", |b| > {self.plane_deg:g}" if self.plane_deg else ""
        return f"Dec {self.dec_deg[0]:+g} to {self.dec_deg[1]:+g}{plane}"


# fmt: off
SURVEYS = (
    Survey(
        "NVSS", "VIII/65/nvss", 1400e6, 45, 0.5, (-40, 90), 53, ("S1.4",), "MajAxis",
    ),
    Survey(
        "SUMSS", "VIII/81B/sumss212", 843e6, 45, 1.5, (-90, -30), 26, ("St", "Sp"), "dMajAxis",
        plane_deg=10,
    ),
    Survey(
        "RACS-low", "J/other/PASA/38.58/gausscut", 887.5e6, 25, 1.0, (-80, 30), 85, ("Fpk", "Ftot"),
        plane_deg=5, aliases=("racs",),
    ),
    Survey(
        "TGSS", "J/A+A/598/A78/table3", 150e6, 25, 2.0, (-53, 90), 17, ("Stotal", "Speak"),
        aliases=("tgss-adr", "tgss-adr1"),
    ),
    Survey(
        "VLSSr", "VIII/97/catalog", 73.8e6, 75, 3.7, (-30, 90), 3, ("Sp",),
    ),
    Survey(
        "VLSS", "VIII/79A/catalog", 73.8e6, 80, 5.0, (-30, 90), 2.2, ("Si",), "MajAx",
    ),
    Survey(
        "GLEAM", "VIII/100/gleamegc", 200e6, 120, 2.0, (-90, 30), 12, ("Fintwide", "Fpwide"),
        plane_deg=10, correlation_deg=10,
    ),
    Survey(  # a source of several components is listed whole (M) and again in parts (C)
        "WENSS", "VIII/62/wenss", 325e6, 54, 1.5, (30, 90), 22, ("Sint", "Speak"),
        cuts=(Cut("flg1", values=("C",)),),
    ),
    Survey(  # p(S) is the chance that an entry is a sidelobe
        "FIRST", "VIII/92/first14", 1400e6, 5.4, 0.1, (-11, 64), 90, ("Fint", "Fpeak"), "Maj",
        plane_deg=25, cuts=(Cut("p(S)", above=0.1),),
    ),
    Survey(  # a flagged source may be listed a whole lobe of the interferometer from its place
        "Texas", "VIII/42/txs", 365e6, None, 1.0, (-35.5, 71.5), 2, ("S365",),
        plus_flags=True, aliases=("txs",),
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
