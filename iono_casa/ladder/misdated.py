"""Find the snapshots that share a time but plainly show different ionospheres."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sources import Sources
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import max_offset_for
from iono_casa.ladder.request import Request
from iono_casa.solution.content import SolutionData
from iono_casa.timing.files import SAME_TIME_DAYS, DatedFile

# Images of one moment differ by up to about this share of a beam through their weights and
# sidelobes. With no beam, an arcsecond stands in.
_LEAST_BEAMS, _LEAST_ARCSEC = 0.02, 1.0
# Noise alone gives a median difference of 1.2 sigma, and stated errors are often half the truth.
_PLAIN_SIGMAS = 5.0
# The chance that noise passes for a smooth difference. A night makes thousands of comparisons.
_FALSE_ALARM = 1e-6
# Up to this difference in 1/frequency^2, two inputs count as one band.
_SAME_BAND = 0.02
# A solution that leaves a smooth field of this share of a snapshot's offsets has failed it.
_FAILED_SHARE = 0.25
_FEWEST_PAIRS = 3


@dataclass(frozen=True)
class Dispute:
    """Inputs of one time: the one that `keeps` it, and those that are fitted `apart`."""

    keeps: DatedFile
    apart: list[DatedFile]
    difference_arcsec: float


def disputes(
    inputs: Mapping[DatedFile, Sequence[Snapshot]], request: Request, data: SolutionData | None
) -> list[Dispute]:
    """Compare the matched snapshots of inputs that have one time.

    Where some disagree, the input most like its neighbours in time keeps the time, with those
    that are shown to agree with it. Distant bands may differ by a part that does not scale, so
    they disagree only if the solution `data`, which was fitted to them all, fails one of them.
    """
    files = sorted(inputs, key=lambda file: (_time(inputs[file][0]), file.path))
    times = [_time(inputs[file][0]) for file in files]
    starts = np.flatnonzero(np.diff(times, prepend=-1.0) > SAME_TIME_DAYS).tolist()
    epochs = [files[a:b] for a, b in zip(starts, [*starts[1:], len(files)], strict=True)]
    best = {file: max(inputs[file], key=_richness) for file in files}
    shown = [[best[file] for file in epoch] for epoch in epochs]
    if data is None:
        largest = [_largest_difference(epoch, request) for epoch in shown]
    else:
        is_mixed = [len({one.observation.frequency_hz for one in epoch}) > 1 for epoch in shown]
        largest = [
            _largest_left(epoch, data) if is_mixed[k] else 0.0 for k, epoch in enumerate(shown)
        ]
        if np.count_nonzero(largest) > max(sum(is_mixed) / 2, 2):
            return []  # what fails at most times is such a part, and no wrong date
    agreed = [k for k, size in enumerate(largest) if not size]
    found = []
    for number in np.flatnonzero(largest).tolist():
        near = sorted(agreed, key=lambda k: abs(times[starts[k]] - times[starts[number]]))[:2]
        witnesses = [max(map(best.__getitem__, epochs[k]), key=_richness) for k in near]
        keeps = min(epochs[number], key=lambda file: _unlikeness(best[file], witnesses, request))
        others = (file for file in epochs[number] if file is not keeps)
        apart = [file for file in others if not _agrees(best[file], best[keeps], request)]
        if apart:
            found.append(Dispute(keeps, apart, largest[number]))
    return found


def _richness(snapshot: Snapshot) -> tuple[int, int]:
    return snapshot.n_matched, len(snapshot.usable)


def _time(snapshot: Snapshot) -> float:
    return snapshot.observation.time_mjd or 0.0


@dataclass(frozen=True)
class _Difference:
    """How the sources that two snapshots share differ in position, at the first's frequency.

    Attributes
    ----------
    xyz
        The sources' directions, shape (n, 3).
    arcsec
        The differences on a tangent plane, shape (n, 2).
    sigma_arcsec
        Their errors per axis, shape (n,), with NaN where none is stated.
    least_arcsec
        The least difference that matters.
    unscaled_arcsec
        The difference that offsets which do not scale with frequency could cause.
    """

    xyz: Floats
    arcsec: Floats
    sigma_arcsec: Floats
    least_arcsec: float
    unscaled_arcsec: float

    @property
    def median_arcsec(self) -> float:
        return float(np.median(sphere.norm(self.arcsec)))

    def exceeds(self, limit_arcsec: float) -> bool:
        """Tell whether the difference is over a limit, and is not noise."""
        if self.median_arcsec <= limit_arcsec:
            return False
        sigmas = np.nan_to_num(sphere.norm(self.arcsec) / self.sigma_arcsec, posinf=0.0)
        return bool(np.median(sigmas) > _PLAIN_SIGMAS) or self._is_smooth(limit_arcsec)

    def _is_smooth(self, limit_arcsec: float) -> bool:
        """Apply the F test to polynomials across the field, which needs no stated errors."""
        from scipy.special import fdtrc

        size = np.maximum(sphere.norm(self.arcsec), 3 * self.median_arcsec)
        clipped = self.arcsec * (3 * self.median_arcsec / size)[:, None]  # wrong pairs count little
        xy = sphere.Chart(sphere.unit(self.xyz.sum(axis=0))).project(self.xyz)
        x, y = xy.T / (np.abs(xy).max() or 1.0)
        for order in (0, 1, 3, 6):
            terms = np.array([x**i * y**j for i in range(order + 1) for j in range(order + 1 - i)])
            if 2 * len(terms) > len(x):
                break
            smooth = terms.T @ np.linalg.lstsq(terms.T, clipped, rcond=None)[0]
            fitted, free = 2 * len(terms), 2 * (len(x) - len(terms))
            explained, noise = np.sum(smooth**2), np.sum((clipped - smooth) ** 2) / free
            is_large = explained - fitted * noise > len(x) * limit_arcsec**2
            if (
                is_large
                and fdtrc(fitted, free, explained / fitted / (noise + 1e-12)) < _FALSE_ALARM
            ):
                return True
        return False


def _difference(one: Snapshot, other: Snapshot, request: Request) -> _Difference | None:
    """Compare two snapshots, or give None if they share too few sources."""
    own_hz, other_hz = one.observation.frequency_hz, other.observation.frequency_hz
    scale = (other_hz / own_hz) ** 2 if own_hz and other_hz else 1.0
    if one.matching and other.matching:
        tree, same = cKDTree(other.matching.partners.xyz), sphere.chord(sphere.ARCSEC)
        nearest = tree.query(one.matching.partners.xyz, distance_upper_bound=same)[1]
        rows = np.flatnonzero(nearest < tree.n)
        true = one.matching.partners.xyz[rows]
        mine = one.usable[one.matching.rows[rows]]
        theirs = other.usable[other.matching.rows[nearest[rows]]]
    elif abs(scale - 1) < _SAME_BAND and min(len(one.usable), len(other.usable)) >= _FEWEST_PAIRS:
        # Each may be off by the largest offset, and in opposite directions.
        paired = paired_with(one, other.usable, 2 * max_offset_for(one, request))
        if paired.matching is None:
            return None
        mine, theirs = paired.usable[paired.matching.rows], paired.matching.partners
        true, scale = theirs.xyz, 1.0
    else:
        return None
    if len(true) < _FEWEST_PAIRS:
        return None
    chart = sphere.Chart(one.circle.centre)
    offsets = chart.steps_arcsec(true, mine.xyz), chart.steps_arcsec(true, theirs.xyz)
    errors = [np.fmax(seen.east_error_arcsec, seen.north_error_arcsec) for seen in (mine, theirs)]
    return _Difference(
        xyz=true,
        arcsec=offsets[0] - scale * offsets[1],
        sigma_arcsec=np.where(
            np.minimum(*errors) > 0, np.hypot(errors[0], scale * errors[1]), np.nan
        ),
        least_arcsec=_least_arcsec(one),
        # Such a part F leaves (1 - scale) F, and is taken to be up to twice the whole offset.
        unscaled_arcsec=2
        * abs(1 - scale)
        * float(np.median(sphere.norm(np.array(offsets)), axis=1).max()),
    )


def paired_with(snapshot: Snapshot, sources: Sources, reach_arcsec: float) -> Snapshot:
    """Match a snapshot to these sources, in place of its catalogue."""
    catalogue = Catalogue(sources, snapshot.circle.radius_rad)
    return replace(snapshot, catalogue=catalogue, matching=None).matched(reach_arcsec)


def _largest_difference(snapshots: list[Snapshot], request: Request) -> float:
    """Give the largest plain difference between neighbours in frequency, or 0 if there is none."""
    seen = [one for one in snapshots if len(one.usable) >= _FEWEST_PAIRS]
    seen.sort(key=lambda one: (round(np.log(one.observation.frequency_hz or 1), 3), -one.n_matched))
    sizes, first = [0.0], None
    for snapshot in seen:
        gap = _difference(first, snapshot, request) if first else None
        if gap and gap.exceeds(gap.least_arcsec + gap.unscaled_arcsec):
            sizes.append(gap.median_arcsec)
        # Within a band all are compared with one, so that small steps cannot add up unseen.
        if first is None or first.observation.frequency_hz != snapshot.observation.frequency_hz:
            first = snapshot
    return max(sizes)


def _largest_left(snapshots: list[Snapshot], data: SolutionData) -> float:
    """Give the largest median offset that a solution plainly fails to take out, or 0."""
    sizes = [0.0]
    for one in snapshots:
        if one.matching is None or one.n_matched < _FEWEST_PAIRS:
            continue
        seen, true = one.usable[one.matching.rows], one.matching.partners.xyz
        mapping = data.at(one.observation.frequency_hz, one.observation.time_mjd)
        steps = sphere.Chart(one.circle.centre).steps_arcsec(true, mapping.correct(seen.xyz))
        left = _Difference(true, steps, np.full(len(true), np.nan), _least_arcsec(one), 0.0)
        before_arcsec = float(np.median(sphere.separation(seen.xyz, true))) / sphere.ARCSEC
        if left.exceeds(max(left.least_arcsec, _FAILED_SHARE * before_arcsec)):
            sizes.append(left.median_arcsec)
    return max(sizes)


def _least_arcsec(snapshot: Snapshot) -> float:
    beam = snapshot.observation.beam
    return _LEAST_BEAMS * beam.mean_arcsec if beam else _LEAST_ARCSEC


def _agrees(one: Snapshot, other: Snapshot, request: Request) -> bool:
    gap = _difference(one, other, request)
    return gap is not None and not gap.exceeds(gap.least_arcsec)


def _unlikeness(one: Snapshot, witnesses: list[Snapshot], request: Request) -> tuple[float, bool]:
    """Rank a snapshot by its distance from the line through up to two others in time.

    Among equals, one with calibrators comes first.
    """
    gaps = [gap for other in witnesses if (gap := _difference(one, other, request))]
    size_arcsec = gaps[0].median_arcsec if gaps else np.inf
    if len(gaps) == 2:
        near, far = map(_time, witnesses)
        # The line is followed for a few of their steps only, since it carries their noise.
        share = np.clip((_time(one) - near) / (far - near), -3, 3)
        partners = cKDTree(gaps[1].xyz).query(gaps[0].xyz)[1]
        miss = (1 - share) * gaps[0].arcsec + share * gaps[1].arcsec[partners]
        size_arcsec = float(np.median(sphere.norm(miss)))
    return size_arcsec, not (len(one.usable) if request.is_relative else one.n_matched)
