"""Make a catalogue from overlapping snapshots themselves, for reference="self".

Each snapshot in turn is matched to the sources of those before it, and adds its own. All their
offsets are then solved together, which puts the frame at their mean. A plain mean of positions
would jump at the edge of every snapshot, where no smooth field could follow it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import max_offset_for
from iono_casa.ladder.misdated import paired_with
from iono_casa.ladder.request import Request
from iono_casa.mosaic.overlaps import adjust

# A snapshot's offsets are a plane and a lattice of Gaussians, this many a side. The fit that
# follows finds the finer structure.
_BUMPS = 7
# A place is among a list's sources if one lies within this many of their usual spacings.
_AMONG_SPACINGS = 2.5
_FEWEST_SHARED = 5
# An unmatched source this many beams from one of the frame is probably that one again.
_SAME_BEAMS = 2.0


def relative_frame(snapshots: Sequence[Snapshot], request: Request) -> tuple[Sources, int]:
    """Give the sources at their mean places, and the number of groups that share none."""
    frame: Floats = np.zeros((0, 3))
    fluxes, groups = np.zeros(0), 0
    seen: list[tuple[Ints, Floats, Floats, Floats]] = []
    for snapshot in _in_order([one for one in snapshots if len(one.usable)]):
        own, basis = snapshot.usable, _basis(snapshot)
        sigmas = np.hypot(own.east_error_arcsec, own.north_error_arcsec) / 2**0.5
        numbers, places = _matched(snapshot, frame, fluxes, request), own.xyz
        if numbers is None:
            groups, numbers = groups + 1, np.full(len(own), -1)
        elif (known := numbers >= 0).any():
            steps = (places[known] - frame[numbers[known]]) / ARCSEC
            weighted = basis[known].T / (sigmas[known] ** 2 + (_beam(snapshot) / 20) ** 2)
            normal = weighted @ basis[known] + np.eye(basis.shape[1])
            places = sphere.unit(
                places - basis @ np.linalg.solve(normal, weighted @ steps) * ARCSEC
            )
        else:
            continue  # it overlaps the others and matches none of them, so its own fit will fail
        is_new = numbers < 0
        if len(near := frame[snapshot.circle.nearly_contains(frame)]):
            is_new &= cKDTree(near).query(places)[0] > _SAME_BEAMS * _beam(snapshot) * ARCSEC
        numbers[is_new] = len(frame) + np.arange(is_new.sum())
        frame, fluxes = np.r_[frame, places[is_new]], np.r_[fluxes, own.flux_jy[is_new]]
        rows = numbers >= 0
        steps = (own.xyz[rows] - frame[numbers[rows]]) / ARCSEC
        seen.append((numbers[rows], basis[rows], steps, sigmas[rows]))
    if not seen:
        return Sources.at([], []), 0
    numbered, bases, offsets, errors = map(list, zip(*seen, strict=True))
    frame = sphere.unit(frame + adjust(numbered, bases, offsets, errors)[1] * ARCSEC)
    every = np.concatenate(numbered)
    error = np.bincount(every, np.concatenate(errors) ** -2.0) ** -0.5
    # A source that was seen once only matches itself. It is kept where there is nothing better.
    shared = np.bincount(every) > 1
    kept = shared | ~_among(frame, frame[shared])
    errors_of = {"east_error_arcsec": error, "north_error_arcsec": error}
    return Sources.at(*sphere.to_radec(frame), flux_jy=fluxes, **errors_of)[kept], groups


def _in_order(snapshots: list[Snapshot]) -> list[Snapshot]:
    """Start with the richest snapshot, and go on each time to the nearest of the rest."""
    centres = np.array([one.circle.centre for one in snapshots])
    nearness = np.array([len(one.usable) * 1e-12 - 2 for one in snapshots])
    order: list[int] = []
    for _ in snapshots:
        order.append(int(nearness.argmax()))
        nearness = np.maximum(nearness, centres @ centres[order[-1]])
        nearness[order] = -np.inf
    return [snapshots[k] for k in order]


def _matched(snapshot: Snapshot, frame: Floats, fluxes: Floats, request: Request) -> Ints | None:
    """Give each usable source's number in the frame, or -1. None if they hardly overlap."""
    near = np.flatnonzero(snapshot.circle.nearly_contains(frame))
    inside = _among(snapshot.usable.xyz, frame[near])
    if inside.sum() < _FEWEST_SHARED:
        return None
    part = snapshot.usable[inside]
    trial = replace(snapshot, sources=part, reasons=np.zeros(len(part), "U24"), shapes=None)
    known = Sources.at(*sphere.to_radec(frame[near]), flux_jy=fluxes[near])
    numbers = np.full(len(inside), -1)
    if pairs := paired_with(trial, known, max_offset_for(snapshot, request)).matching:
        partners = cKDTree(frame[near]).query(pairs.partners.xyz)[1]
        numbers[np.flatnonzero(inside)[pairs.rows]] = near[partners]
    # A failure along a thin edge says nothing against the snapshot.
    return numbers if pairs or inside.mean() > 0.5 else None


def _among(xyz: Floats, others: Floats) -> Bools:
    """Mark the directions that lie in the area that the `others` cover."""
    if len(others) < _FEWEST_SHARED:
        return np.zeros(len(xyz), bool)
    tree = cKDTree(others)
    return np.asarray(tree.query(xyz)[0] < _AMONG_SPACINGS * np.median(tree.query(others, [2])[0]))


def _beam(snapshot: Snapshot) -> float:
    return snapshot.observation.beam.mean_arcsec if snapshot.observation.beam else 60.0


def _basis(snapshot: Snapshot) -> Floats:
    """Give the terms (sources, k) of a snapshot's offsets in arcsec, each of its usual size."""
    circle = snapshot.circle
    xy = circle.chart.project(snapshot.usable.xyz) / circle.chart.plane_radius(circle.radius_rad)
    ticks = np.linspace(-0.8, 0.8, _BUMPS)
    across, up = np.exp(-0.5 * ((xy.T[..., None] - ticks) / (ticks[1] - ticks[0])) ** 2)
    bumps = (across[:, :, None] * up[:, None]).reshape(len(xy), -1)
    return np.asarray(_beam(snapshot) * np.c_[np.ones(len(xy)), xy / 2, bumps / 4])
