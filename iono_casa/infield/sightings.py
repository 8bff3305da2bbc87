"""Gather the sources of one or many snapshots as sightings, by source and by time.

`series.link` recognises sources from one time to the next by their places alone. Here each such
track then takes the reference source that its snapshots matched most often, which carries a match
through a snapshot too poor to be matched alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.sources import Sources
from iono_casa.infield.epochs import around
from iono_casa.infield.gp.data import sums_by
from iono_casa.infield.series.link import link
from iono_casa.infield.snapshot import Snapshot

# A track has a counterpart if it was matched in this share of the matched snapshots that saw it.
# A lower share, set by hand, keeps more doubtful sources, and spreads more chance matches.
_MATCHED_SHARE = 0.3
# A counterpart with this share of a track's matches overrules the others.
_CLEAR_MAJORITY = 2 / 3


@dataclass(frozen=True, eq=False)
class Sightings:
    """The n measurements of m sources at one or more times.

    Attributes
    ----------
    epochs
        The snapshots of each time, in order. A time may have no sighting.
    row
        For each sighting, its place among all the sources of `snapshots`, usable or not. It rises.
    source
        For each sighting, the number of its source.
    references
        The counterparts of the first sources. Any others have none.
    """

    epochs: Sequence[Sequence[Snapshot]]
    row: Ints
    source: Ints
    references: Sources

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        """All the snapshots, in order of time."""
        return [snapshot for epoch in self.epochs for snapshot in epoch]

    @cached_property
    def times_mjd(self) -> Floats:
        """The time of each epoch. That of a single one may be unknown, and is then zero."""
        return np.array(
            [min(one.observation.time_mjd or 0 for one in e) for e in self.epochs], float
        )

    @cached_property
    def circle(self) -> Circle:
        """A circle around all the snapshots."""
        circles = [snapshot.circle for snapshot in self.snapshots]
        return circles[0] if len(circles) == 1 else around(circles)

    @cached_property
    def apparent(self) -> Floats:
        """The measured direction of each sighting, shape (n, 3)."""
        return np.concatenate([one.sources.xyz for one in self.snapshots])[self.row]

    @property
    def catalogued(self) -> Bools:
        """True for each sighting of a source that has a counterpart."""
        return np.asarray(self.source < len(self.references))

    def per_row(self, values: Sequence[float]) -> Floats:
        """Repeat a value of each snapshot for each of its sources, usable or not."""
        return np.repeat(values, [len(snapshot.sources) for snapshot in self.snapshots])

    def anchors(self, chart: sphere.Chart) -> Floats:
        """Give each source's reference, or else a guess at its true direction, shape (m, 3).

        The guess takes the mean offset of its catalogued neighbours from its own mean position.
        """
        means, known = sphere.unit(sums_by(self.source, self.apparent)), self.references.xyz
        lacking = means[len(known) :]
        if len(known) and len(lacking):
            neighbours = cKDTree(known).query(lacking, range(1, min(len(known), 5) + 1))[1]
            usual = np.median(chart.steps_arcsec(known, means[: len(known)])[neighbours], axis=1)
            lacking = sphere.move(
                lacking, -sphere.combine(usual * sphere.ARCSEC, chart.axes(lacking))
            )
        return np.concatenate([known, lacking])


def sightings_of(
    epochs: Sequence[Sequence[Snapshot]],
    max_offset_arcsec: float | None = None,
    relative: bool = False,
) -> Sightings:
    """Follow sources through the snapshots of each time, of which any may have been matched.

    With `relative`, the pairs only tell which source is which, and their references are not used.
    """
    ordered = [snapshot for epoch in epochs for snapshot in epoch]
    snapshot = np.repeat(np.arange(len(ordered)), [len(one.usable) for one in ordered])
    epoch = np.repeat(np.arange(len(epochs)), [len(one) for one in epochs])[snapshot]
    references, number = _counterparts(ordered)
    given = [one.identities for one in ordered if one.identities is not None]
    are_tables = all(one.matching and not one.refinement for one in ordered if len(one.usable))
    if len(epochs) > 1 and (given or not are_tables):
        track = np.concatenate(given or link(ordered, max_offset_arcsec))
        voted = np.array([one.n_matched > 0 for one in ordered])[snapshot]
        number = _agreed(track, number, voted)
        number = np.where((number < 0) & (track >= 0), len(references) + track, number)

    absolute = 0 if relative else len(references)
    kept = _informative(number, snapshot, epoch, absolute)
    if not len(kept):
        raise NoCalibratorsError(
            f"{ordered[0].name}: no source could be followed from one snapshot to another. "
            "Check that they show the same field, or raise maxoffset."
        )
    numbers, source = np.unique(number[kept], return_inverse=True)
    usable = np.flatnonzero(np.concatenate([one.reasons == "" for one in ordered]))
    return Sightings(epochs, usable[kept], source, references[numbers[numbers < absolute]])


def _counterparts(snapshots: Sequence[Snapshot]) -> tuple[Sources, Ints]:
    """Give the distinct references that were matched, and each usable source's, or -1.

    Every snapshot sees the same hosts, and errs alike over them. So a source's place among hosts
    is the mean of those that its snapshots give, and is no surer than one of them.
    """
    references, numbers, tree, votes = Sources.at([], []), [], None, []
    for snapshot in snapshots:
        own, (rows, places) = np.full(len(snapshot.usable), -1), snapshot.calibrators()
        numbers.append(own)
        if not len(rows):
            continue
        # Tables round positions, and a blend's centre moves a little with the beam.
        beam = snapshot.observation.beam
        same_arcsec = max(beam.mean_arcsec / 10 if beam else 0, 1.0)
        if snapshot.hosts:
            same_arcsec = max(20 * same_arcsec, 5 * float(np.median(places.east_error_arcsec)))
        found = np.full(len(rows), len(references))
        if tree is not None:
            same = sphere.chord(same_arcsec * sphere.ARCSEC)
            found = tree.query(places.xyz, distance_upper_bound=same)[1]
        if (new := found == len(references)).any():
            found[new] += np.arange(new.sum())
            references = Sources.join([references, places[new]])
            tree = cKDTree(references.xyz)
        own[rows] = found
        if snapshot.hosts:
            votes.append(np.c_[found, np.c_[places.xyz, places.east_error_arcsec**2]])
    if len(votes) > 1:
        number, *xyz, variance = np.concatenate(votes).T
        voted, number = np.unique(number.astype(int), return_inverse=True)
        sums = sums_by(
            number, np.array([*xyz, np.ones(len(number)), variance]).T / variance[:, None]
        )
        ra, dec, error = (
            np.array(one)
            for one in (references.ra_deg, references.dec_deg, references.east_error_arcsec)
        )
        (ra[voted], dec[voted]), error[voted] = (
            sphere.to_radec(sums[:, :3]),
            np.sqrt(sums[:, 4] / sums[:, 3]),
        )
        references = replace(
            references, ra_deg=ra, dec_deg=dec, east_error_arcsec=error, north_error_arcsec=error
        )
    return references, np.concatenate(numbers)


def _agreed(track: Ints, counterpart: Ints, voted: Ints) -> Ints:
    """Let the sightings of each track agree on a counterpart, or on having none.

    Each array has a row for each sighting. `voted` says whether its snapshot was matched at all.
    """
    linked, count = track >= 0, int(track.max(initial=0)) + 1
    cast = linked & (counterpart >= 0)
    if not cast.any():
        return counterpart
    chances = np.bincount(track[linked], voted[linked], count)
    matches = np.bincount(track[cast], minlength=count)
    base = int(counterpart.max()) + 1
    keys, votes = np.unique(track[cast] * base + counterpart[cast], return_counts=True)
    order = np.lexsort((-votes, keys // base))
    tracks, first = np.unique(keys[order] // base, return_index=True)
    winner, its_votes = np.full(count, -1), np.zeros(count)
    winner[tracks], its_votes[tracks] = keys[order[first]] % base, votes[order[first]]

    share = (its_votes / np.maximum(matches, 1))[track]
    takes_winner = np.where(counterpart < 0, share > 0.5, share >= _CLEAR_MAJORITY)
    agreed = np.where(takes_winner, winner[track], counterpart)
    agreed[(matches < _MATCHED_SHARE * chances)[track]] = -1
    agreed = np.where(linked, agreed, counterpart)
    # With no counterpart left, the frame would turn relative unasked.
    return agreed if (agreed >= 0).any() else counterpart


def _informative(number: Ints, snapshot: Ints, epoch: Ints, absolute: int) -> Ints:
    """Choose the sightings that tell something, and at most one of a source in each snapshot.

    Sources numbered below `absolute` have a reference. Any other must be seen at two times.
    """
    rows, base = np.flatnonzero(number >= 0), int(number.max(initial=0)) + 1
    rows = rows[np.sort(np.unique(snapshot[rows] * base + number[rows], return_index=True)[1])]
    times = np.bincount(np.unique(epoch[rows] * base + number[rows]) % base, minlength=base)
    return np.asarray(rows[(number[rows] < absolute) | (times[number[rows]] > 1)])
