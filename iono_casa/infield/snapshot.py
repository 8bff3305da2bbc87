"""One measurement of the sky: its sources, and the references that they were paired with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from iono_casa.core import sphere
from iono_casa.core.arrays import Ints
from iono_casa.core.circle import Circle
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.finder.blur import Shapes
from iono_casa.infield.hosts.match import match_hosts
from iono_casa.infield.matching.match import Catalogue, Hosts, Matching, match
from iono_casa.infield.matching.refine import Refinement
from iono_casa.infield.pairs import dense_core
from iono_casa.solution.mapping import SkyMapping
from iono_casa.solution.matches import MatchTable, match_table

if TYPE_CHECKING:
    from iono_casa.core.facets import Facets


@dataclass(frozen=True)
class WiderThanBeam:
    """A stated beam that gave way to the sources' wider shape, and the warning that says so."""

    beam: Beam
    warning: str


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The sources of one image or list, and their pairing with a reference.

    Attributes
    ----------
    name
        What to call the input in messages.
    circle, observation
        The sky that it covers, and its frequency, time, site and beam.
    sources, reasons
        Every source, and why it cannot calibrate. The reason is empty for one that can.
    catalogue
        The reference around the field, once it is loaded.
    matching, failure
        The pairs, whose rows count the `usable` sources. If there are none, `failure` says why.
    wider
        Set if the sources are wider than the stated beam. With a catalogue of hosts they are
        taken to be resolved galaxies, so that the beam stands and no warning is due.
    identities
        A number for each usable source that is the same in every snapshot, if that is known.
    shapes
        The fitted shape of every source, if they were found in an image that states its beam.
    """

    name: str
    circle: Circle
    observation: Observation
    sources: Sources
    reasons: NDArray[np.str_]
    catalogue: Catalogue | None = None
    matching: Matching | None = None
    failure: str = ""
    wider: WiderThanBeam | None = None
    identities: Ints | None = None
    shapes: Shapes | None = None

    @cached_property
    def usable(self) -> Sources:
        """The sources that may calibrate."""
        return self.sources[self.reasons == ""]

    @property
    def n_matched(self) -> int:
        """How many pairs there are."""
        return 0 if self.matching is None else len(self.matching.rows)

    @property
    def refinement(self) -> Refinement | None:
        """What iterative matching learned, or None if the pairs were given ready-made."""
        return self.matching.refinement if self.matching else None

    @property
    def hosts(self) -> Hosts | None:
        """What matching learned from a catalogue of hosts, or None for any other reference."""
        return self.matching.hosts if self.matching else None

    def calibrators(self) -> tuple[Ints, Sources]:
        """Return the rows of `usable` that the fit takes, and their true places with errors.

        Among hosts, a place is the one that all the source's possible hosts imply.
        """
        if hosts := self.hosts:
            errors = hosts.noise_arcsec
            return hosts.rows, replace(
                hosts.places, east_error_arcsec=errors, north_error_arcsec=errors
            )
        if self.matching:
            return self.matching.rows, self.matching.partners
        return np.zeros(0, int), self.sources[:0]

    def matched(
        self,
        max_offset_arcsec: float,
        guess: SkyMapping | None = None,
        facets: Facets | None = None,
    ) -> Snapshot:
        """Return the snapshot paired with its catalogue, or with the reason that it failed.

        With a `guess` at the offsets, `max_offset_arcsec` is counted from the guessed positions.
        `facets` are areas of the image that have shifts of their own.
        """
        if self.catalogue is None:
            return self
        if self.catalogue.host_density and (admitted := self._with_resolved()) is not self:
            return admitted.matched(max_offset_arcsec, guess, facets)
        sources = self.usable
        if guess is not None and len(sources):
            ra_deg, dec_deg = sphere.to_radec(guess.correct(sources.xyz))
            sources = replace(sources, ra_deg=ra_deg, dec_deg=dec_deg)
        try:
            core = dense_core(self.circle, self.usable.xyz)
            given = core, sources, self.catalogue, self.observation, max_offset_arcsec
            matching = match_hosts(*given, facets) if self.catalogue.host_density else match(*given)
        except NoCalibratorsError as error:
            return replace(self, failure=f"{self.name}: {error}")
        return replace(self, matching=matching, failure="")

    def _with_resolved(self) -> Snapshot:
        """Let resolved sources calibrate, since a host marks the middle of one."""
        known, resolved = self.observation, self.reasons == "extended"
        if self.wider and known.beam and known.beam != self.wider.beam:
            widening = np.sqrt(known.beam.mean_arcsec**2 - self.wider.beam.mean_arcsec**2)
            sources = replace(
                self.sources, size_arcsec=np.hypot(self.sources.size_arcsec, widening)
            )
            return replace(self, sources=sources, observation=replace(known, beam=self.wider.beam))
        return (
            replace(self, reasons=np.where(resolved, "", self.reasons)) if resolved.any() else self
        )

    def table(self) -> MatchTable:
        """Return a row for every source, before the fit. Every pair is marked as used."""
        known, sources = self.observation, self.sources
        table = match_table(
            len(sources),
            ra=sources.ra_deg,
            dec=sources.dec_deg,
            flux=sources.flux_jy,
            frequency=known.frequency_hz or np.nan,
            time=known.time_mjd or np.nan,
            reason=np.where(self.reasons == "", "no counterpart", self.reasons),
        )
        usable = np.flatnonzero(self.reasons == "")
        if self.matching is None:
            return table
        rows, partners = usable[self.matching.rows], self.matching.partners
        if self.refinement is not None:
            table["reason"][usable[self.refinement.ambiguous]] = "ambiguous"
        table["reason"][rows], table["used"][rows] = "", True
        table["ref_ra"][rows], table["ref_dec"][rows] = partners.ra_deg, partners.dec_deg
        xyz = sources.xyz[rows]
        step = sphere.components(sphere.step_between(xyz, partners.xyz), sphere.east_north(xyz))
        table["offset_east"][rows], table["offset_north"][rows] = -step.T / sphere.ARCSEC
        return table
