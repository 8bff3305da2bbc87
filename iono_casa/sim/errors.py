"""Measure how far simulated sources lie from their true positions, before and after correction."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.formats.images import open_image
from iono_casa.formats.lists import read_sources
from iono_casa.infield.finder.find import find_sources
from iono_casa.ladder.planes import sub_bands

# A detection farther than this, two of the demo's beams, is taken to be another source. A smaller
# limit would drop the largest true offsets, and a larger one count more false pairs.
_FARTHEST_ARCSEC = 180


@dataclass(frozen=True, eq=False)
class PositionErrors:
    """Measured minus true positions of the same sources in two images, east and north (n, 2)."""

    before_arcsec: Floats
    after_arcsec: Floats

    @property
    def rms_arcsec(self) -> tuple[float, float]:
        """The radial rms error before and after the correction."""
        before, after = (
            float(np.sqrt(np.mean(sphere.dot(errors, errors))))
            for errors in (self.before_arcsec, self.after_arcsec)
        )
        return before, after


def position_errors(before: Path, after: Path, true_positions: Path) -> PositionErrors:
    """Find the listed sources in both images. One that is missing from either is left out."""
    true = read_sources(true_positions).sources
    errors = np.array([_to_nearest_source(image, true) for image in (before, after)])
    errors = errors[:, (sphere.norm(errors) < _FARTHEST_ARCSEC).all(axis=0)]
    if not errors.size:
        raise IonoError(f"{after}: none of the simulated sources is where it should be.")
    return PositionErrors(errors[0], errors[1])


def _to_nearest_source(path: Path, true: Sources) -> Floats:
    """Return the arcsec east and north from each true position to the image's nearest source."""
    with open_image(path) as image:
        found = find_sources(sub_bands(image)[0].picture, image.observation.beam).sources.xyz
    steps = sphere.step_between(true.xyz, found[np.argmax(true.xyz @ found.T, axis=1)])
    return sphere.components(steps, sphere.east_north(true.xyz)) / sphere.ARCSEC
