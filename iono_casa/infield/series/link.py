"""Recognise the same source from one snapshot to the next, with no catalogue.

A track is one source through time. Each snapshot is paired with the places where the tracks were
last seen. The change between snapshots is smooth, so a source's neighbours show where to look for
it. Tracks that are no longer seen are dropped, which keeps the cost linear in the snapshots.

A pair's odds are the likelihood ratio of Sutherland & Saunders (1992): the density of its residual
over the density of tracks. The constants here are set by hand.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.matching.candidates import default_max_offset
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot

# The change at a place is the median of this many pairs. More resist wrong ones, but blur detail.
_NEIGHBOURS = 7
# A track waits this many snapshots for each of its sightings, up to the second number. Waiting
# longer keeps more faint sources whole, but lets noise peaks pile up and pair by chance.
_PATIENCE, _LONGEST_WAIT = 5, 200
# A higher limit admits fewer wrong pairs, but breaks more tracks in a crowded field.
_ACCEPTED_PROBABILITY = 0.9
# The odds against chance at which a snapshot's pairs are believed. One close source can reach them.
_ACCEPTED_LOG_ODDS = float(np.log(30))
# The shares of sources that may have a track: nearly all, most, some, or hardly any.
_FRACTIONS = np.array([0.98, 0.85, 0.5, 0.1])
# If a smaller share than this is paired, the sky may have jumped, and a vote looks further.
_LOST_SHARE = 0.4


def link(snapshots: Sequence[Snapshot], max_offset_arcsec: float | None = None) -> list[Ints]:
    """Number the usable sources of each snapshot, so that one source keeps one number.

    The snapshots must be in order of time. A source that cannot be told from another gets -1.
    """
    live = _Live(np.zeros((0, 3)), *np.zeros((3, 0), int))
    numbers, count = [], 0
    # A poor list's own circle is far smaller than the field over which the tracks are spread.
    radius_rad = max(snapshot.circle.radius_rad for snapshot in snapshots)
    for snapshot in progress(snapshots, "following sources"):
        xyz = snapshot.usable.xyz
        own = np.full(len(xyz), -1)
        numbers.append(own)
        if not len(xyz):
            continue
        reach_arcsec = max_offset_arcsec or default_max_offset(snapshot.observation)
        pairs = _paired(snapshot, live, reach_arcsec, radius_rad)
        own[pairs.rows] = live.number[pairs.tracks]
        own[pairs.new] = count + np.arange(pairs.new.sum())
        count += int(pairs.new.sum())
        live = live.updated(xyz, pairs, own)
    return numbers


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The `rows` of a snapshot that continue `tracks`, and which of its sources are `new`."""

    rows: Ints
    tracks: Ints
    new: Bools
    log_odds: float = -np.inf

    @classmethod
    def none(cls, count: int) -> _Pairs:
        return cls(np.zeros(0, int), np.zeros(0, int), np.ones(count, bool))


@dataclass(frozen=True, eq=False)
class _Live:
    """The tracks still looked for: where, how often seen, and in how many snapshots since not."""

    xyz: Floats
    number: Ints
    sightings: Ints
    missed: Ints

    def updated(self, seen: Floats, pairs: _Pairs, numbers: Ints) -> _Live:
        """Take in a snapshot's sources `seen`, with their pairs and track numbers."""
        xyz, born = self.xyz, seen[pairs.new]
        sightings, missed = self.sightings.copy(), self.missed + 1
        sightings[pairs.tracks] += 1
        if len(pairs.rows):
            paired, change = seen[pairs.rows], seen[pairs.rows] - xyz[pairs.tracks]
            if len(paired) >= min(_NEIGHBOURS, len(xyz) / 2):
                xyz = sphere.unit(xyz + _change_at(xyz, paired, change))
                xyz[pairs.tracks] = paired
            else:  # too few to show how the rest moved, so all stay as they were last seen
                born = sphere.unit(born - _change_at(born, paired, change))
            missed[pairs.tracks] = 0
        kept = missed <= np.minimum(_PATIENCE * sightings, _LONGEST_WAIT)
        return _Live(
            np.concatenate([xyz[kept], born]),
            np.r_[self.number[kept], numbers[pairs.new]],
            np.r_[sightings[kept], np.ones(len(born), int)],
            np.r_[missed[kept], np.zeros(len(born), int)],
        )


def _change_at(xyz: Floats, known: Floats, change: Floats, skip: Ints | None = None) -> Floats:
    """Give the median `change` of the `known` places nearest to each direction.

    `skip` gives the row of `xyz` to which each known place belongs, so that it has no say there.
    """
    count = min(_NEIGHBOURS, len(known) - (skip is not None))
    nearest = cKDTree(known).query(xyz, range(1, count + 1 + (skip is not None)))[1]
    if skip is not None:
        others = nearest[skip, 1:]
        nearest = nearest[:, :-1]
        nearest[skip] = others
    return np.asarray(np.median(change[nearest], axis=1))


def _paired(snapshot: Snapshot, live: _Live, reach_arcsec: float, radius_rad: float) -> _Pairs:
    """Pair a snapshot's sources with the live tracks, by nearness or, failing that, by a vote."""
    sources = snapshot.usable
    if not len(live.xyz):
        return _Pairs.none(len(sources))
    search = _Search(sources, live, reach_arcsec, radius_rad)
    best = search.refined(search.pairs(sources.xyz))
    possible = min(len(sources), int(snapshot.circle.contains(live.xyz[live.missed == 0]).sum()))
    if len(best.rows) < _LOST_SHARE * possible and len(sources) > 2:
        tracks = Sources.at(*sphere.to_radec(live.xyz), flux_jy=live.sightings / (1 + live.missed))
        catalogue = Catalogue(tracks, radius_rad)
        # Either snapshot may be off by the largest offset, and in opposite directions.
        voted = replace(snapshot, catalogue=catalogue, matching=None).matched(2 * reach_arcsec)
        if voted.matching is not None:
            partners = search.tree.query(voted.matching.partners.xyz)[1]
            seeds = replace(best, rows=voted.matching.rows, tracks=partners, log_odds=-np.inf)
            best = max(best, search.refined(seeds), key=lambda pairs: pairs.log_odds)
    return best if best.log_odds > _ACCEPTED_LOG_ODDS else _Pairs.none(len(sources))


class _Search:
    """The search for one snapshot's sources among the live tracks."""

    def __init__(
        self, sources: Sources, live: _Live, reach_arcsec: float, radius_rad: float
    ) -> None:
        self.seen, self.live, self.tree = sources.xyz, live, cKDTree(live.xyz)
        stated = np.fmax(sources.east_error_arcsec, sources.north_error_arcsec)
        self.variance = np.nan_to_num(stated, posinf=0.0) ** 2
        self.scatters = reach_arcsec / 3 / 2.0 ** np.arange(10)
        count = min(20, len(live.xyz))
        around = np.pi * np.maximum(self.tree.query(self.seen, [count])[0] / ARCSEC, 1) ** 2
        field = np.pi * (radius_rad / ARCSEC) ** 2
        # The chance that a track shows again, by Laplace's rule. A noise peak's soon falls.
        self.chance = live.sightings / (live.sightings + live.missed + 1)
        self.density = np.maximum((count - 2) / around, count / field) * self.chance.mean()

    def refined(self, best: _Pairs) -> _Pairs:
        """Take out the change that each source's neighbours show, for as long as that helps."""
        for _ in range(6):
            if len(best.rows) < 3:
                break
            paired = self.seen[best.rows]
            change = _change_at(self.seen, paired, paired - self.live.xyz[best.tracks], best.rows)
            again = self.pairs(sphere.unit(self.seen - change))
            if again.log_odds <= best.log_odds:
                break
            best, grew = again, len(again.rows) > len(best.rows)
            if not grew:
                break
        return best

    def pairs(self, xyz: Floats) -> _Pairs:
        """Pair sources that are expected at `xyz`, at the scatter that suits them best."""
        distance, nearest = self.tree.query(xyz, range(1, min(3, self.tree.n) + 1))
        missed, chance = self.live.missed[nearest], self.chance[nearest]
        # An unseen track's place wanders, until the pattern is a new one.
        variance = self.scatters[:, None, None] ** 2 * np.minimum(1 + missed, 9)
        variance += 2 * self.variance[:, None]
        # Student's t with four degrees of freedom, since the change is far from Gaussian.
        odds = (1 + (distance / ARCSEC) ** 2 / (4 * variance)) ** -3 / (2 * np.pi * variance)
        odds *= chance / self.density
        # After a poor snapshot there are too few tracks for most sources to have one.
        fractions = _FRACTIONS * min(self.tree.n / len(xyz), 1)
        evidence = np.log1p(fractions[:, None, None] * (odds.sum(axis=2) - 1)).sum(axis=2)
        share, scatter = np.unravel_index(evidence.argmax(), evidence.shape)
        fraction = fractions[share]
        # Without the pair, the source must be new and the track must have gone unseen.
        unseen = 1 - chance * min(fraction * len(xyz) / self.chance.sum(), 0.9)
        odds = odds[scatter] * fraction / ((1 - fraction) * unseen)
        rows, columns = np.nonzero(_probabilities(odds, nearest) > _ACCEPTED_PROBABILITY)
        tracks, first = np.unique(nearest[rows, columns], return_index=True)
        rows = rows[first]
        # A doubtful source starts no track, which would be its old track's rival for ever.
        new = np.where(np.isin(nearest, tracks), 0, odds).sum(axis=1) < 0.1
        new[rows] = False
        log_odds = np.logaddexp.reduce(evidence.ravel()) - np.log(evidence.size)
        return _Pairs(rows, tracks, new, float(log_odds))


def _probabilities(odds: Floats, tracks: Ints) -> Floats:
    """Give the probability of each pair, if no source or track can be in two.

    Both arrays have a row for each source. This is belief propagation (Williams & Lau 2014), so a
    rival counts for little if it has a good partner of its own.
    """
    weighted = odds
    for _ in range(6):
        claim = odds / (1 + np.maximum(weighted.sum(axis=1, keepdims=True) - weighted, 0))
        rivals = np.bincount(tracks.ravel(), claim.ravel())[tracks] - claim
        weighted = odds / (1 + np.maximum(rivals, 0))
    return np.asarray(weighted / (1 + weighted.sum(axis=1, keepdims=True)))
