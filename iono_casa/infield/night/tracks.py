"""From snapshots to the fit of a night: follow each source through time, and name its counterpart.

`follow` is the entry point. `tracks_link` recognises sources by their places alone.
Here each track then takes the reference source that its snapshots matched most often, which
carries a match through a snapshot too poor to be matched alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.epochs import around, by_time
from iono_casa.infield.fit import FieldFitOptions
from iono_casa.infield.night.fit import NightFit, fit_night
from iono_casa.infield.night.sightings import Sightings
from iono_casa.infield.night.tracks_link import link
from iono_casa.infield.snapshot import Snapshot

# A track has a counterpart if it was matched in this share of the matched snapshots that saw it.
# A lower share, set by hand, keeps more doubtful sources, and spreads more chance matches.
_MATCHED_SHARE = 0.3
# A counterpart with this share of a track's matches overrules the others.
_CLEAR_MAJORITY = 2 / 3


@dataclass(frozen=True, eq=False)
class Tracks:
    """The sources of a series, followed through time.

    Attributes
    ----------
    snapshots
        The snapshots, in order of time.
    sightings
        What the fit takes.
    snapshot, row
        For each sighting, its snapshot and its place among that snapshot's `usable` sources.
    circle
        A circle around all the snapshots.
    """

    snapshots: list[Snapshot]
    sightings: Sightings
    snapshot: Ints
    row: Ints
    circle: Circle

    def fit(self, options: FieldFitOptions, start: NightFit | None = None) -> NightFit:
        """Fit the night. `options` must have the frequency for which the tracks were made."""
        return fit_night(self.sightings, self.circle, _lowest(self.snapshots), options, start)


def follow(
    snapshots: Sequence[Snapshot],
    frequency_hz: float | None,
    max_offset_arcsec: float | None = None,
    relative: bool = False,
) -> Tracks:
    """Follow sources through the snapshots, of which any number may have been matched.

    `frequency_hz` is that of the solution. With `relative`, the pairs only tell which source is
    which, and the positions of their references are not used.
    """
    epochs, times = by_time(snapshots)
    ordered = [snapshot for epoch in epochs for snapshot in epoch]
    circle = around([one.circle for one in ordered])
    counts = [len(one.usable) for one in ordered]
    snapshot = np.repeat(np.arange(len(ordered)), counts)
    epoch = np.repeat(np.arange(len(epochs)), [len(one) for one in epochs])[snapshot]
    references, number = _counterparts(ordered)
    given = [one.identities for one in ordered if one.identities is not None]
    if given or not all(one.matching and not one.refinement for one in ordered if len(one.usable)):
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
    known = references[numbers[numbers < absolute]]
    lacking = np.full(len(numbers) - len(known), np.nan)
    measured = Sources.join([one.usable for one in ordered])[kept]
    own_hz = np.array([one.observation.frequency_hz or np.nan for one in ordered])
    sightings = Sightings(
        times_mjd=np.array(times),
        source=source,
        epoch=epoch[kept],
        apparent=measured.xyz,
        error_arcsec=_error_arcsec(measured),
        scale=np.nan_to_num(((frequency_hz or np.nan) / own_hz) ** 2, nan=1.0)[snapshot[kept]],
        reference=np.r_[known.xyz, np.outer(lacking, np.ones(3))],
        reference_error_arcsec=np.r_[_error_arcsec(known), lacking],
    )
    row = np.concatenate([np.arange(count) for count in counts])
    return Tracks(ordered, sightings, snapshot[kept], row[kept], circle)


def _lowest(snapshots: Sequence[Snapshot]) -> Observation:
    """Give the observation of the lowest frequency, where the offsets are largest."""
    return min((one.observation for one in snapshots), key=lambda one: one.frequency_hz or 0)


def _error_arcsec(sources: Sources) -> Floats:
    """Give the stated error per axis, or NaN where none is stated."""
    errors = sources.east_error_arcsec, sources.north_error_arcsec
    east, north = (np.where((error > 0) & np.isfinite(error), error, np.nan) for error in errors)
    return np.asarray(
        np.where(np.isnan(east + north), np.fmax(east, north), np.hypot(east, north) / 2**0.5)
    )


def _counterparts(snapshots: Sequence[Snapshot]) -> tuple[Sources, Ints]:
    """Give the distinct references that were matched, and each usable source's, or -1."""
    references, numbers, tree = Sources.at([], []), [], None
    for snapshot in snapshots:
        own = np.full(len(snapshot.usable), -1)
        numbers.append(own)
        if (matching := snapshot.matching) is None or not snapshot.n_matched:
            continue
        # Tables round positions, and a blend's centre moves a little with the beam.
        beam = snapshot.observation.beam
        same = sphere.chord(max(beam.mean_arcsec / 10 if beam else 0, 1.0) * sphere.ARCSEC)
        found = np.full(snapshot.n_matched, len(references))
        if tree is not None:
            found = tree.query(matching.partners.xyz, distance_upper_bound=same)[1]
        if (new := found == len(references)).any():
            found[new] += np.arange(new.sum())
            partners = matching.partners
            if matching.hosts is not None:  # a host lies far further off than its own error
                apart = matching.hosts.pair_noise_arcsec
                partners = replace(partners, east_error_arcsec=apart, north_error_arcsec=apart)
            references = Sources.join([references, partners[new]])
            tree = cKDTree(references.xyz)
        own[matching.rows] = found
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
