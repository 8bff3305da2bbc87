"""Pair sources with a check catalogue that has too few of its own for a vote, such as ICRF3."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.mapping import SkyMapping

# All chosen by hand. With more references than this, a failed vote means that they do not match.
_MOST_REFERENCES = 30
# The highest chance that an unrelated source lies within reach of a reference.
_MOST_CHANCE = 0.05
# The reach is this many times the largest correction, so that one of the wrong sign is seen too.
_REACH_IN_CORRECTIONS = 2.0
_USUAL_BEAM_ARCSEC = 10.0


def lone_pairs(
    snapshot: Snapshot, catalogue: Catalogue, mapping: SkyMapping
) -> tuple[Floats, Floats]:
    """Return the measured and true directions of references with just one source within reach.

    The reach is a circle about the reference, so the correction's direction has no say in which
    pairs are found. There are none if the reach is so wide that a pair could be chance.
    """
    seen, true = snapshot.usable.xyz, catalogue.sources.xyz
    true = true[snapshot.circle.nearly_contains(true)]
    beam = snapshot.observation.beam
    reach_rad = (beam.mean_arcsec if beam else _USUAL_BEAM_ARCSEC) * sphere.ARCSEC
    corrections_rad = sphere.separation(mapping.correct(seen), seen)
    reach_rad += _REACH_IN_CORRECTIONS * float(np.nanmax(corrections_rad))
    chance = len(seen) * (reach_rad / max(snapshot.circle.radius_rad, reach_rad)) ** 2
    if len(true) > _MOST_REFERENCES or not chance <= _MOST_CHANCE:
        return seen[:0], true[:0]
    near = true @ seen.T > np.cos(reach_rad)
    alone = near.sum(axis=1) == 1
    return seen[near[alone].argmax(axis=1)], true[alone]
