"""From a fitted model to the field that a solution stores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.detail import Detail
from iono_casa.solution.field import OffsetField, grid_directions
from iono_casa.solution.mapping import undo
from iono_casa.solution.refine import with_detail


def stored_field(
    circle: Circle,
    offsets: Callable[[Floats], Floats],
    size: int,
    sigma: tuple[Floats, tuple[Detail, ...]],
    calibrators: tuple[Floats, Floats],
) -> OffsetField:
    """Sample a model finely enough that the field is as good as the model.

    The model is by true direction, in which a wave has no harmonics; a field is by apparent.

    Parameters
    ----------
    circle
        The circle that the field covers.
    offsets
        From true directions to the steps, in radians, that lead to the apparent ones.
    size
        Nodes along a side of the first grid, which covers the whole circle.
    sigma
        The field's `sigma` and `sigma_details`.
    calibrators
        Their true directions, and the radial rms of their noise in radians.
    """
    nodes = grid_directions(circle, size)
    samples = offsets(nodes.reshape(-1, 3)).reshape(nodes.shape)
    pairs = sphere.components(samples, circle.chart.axes(nodes))
    by_true = OffsetField.from_samples(circle, pairs, sigma[0])
    true = undo(by_true.offsets, -1.0, nodes, tolerance_rad=2e-3 * ARCSEC)
    field = OffsetField.from_samples(
        circle, -circle.chart.steps_arcsec(nodes, true) * ARCSEC, sigma[0]
    )
    field = replace(field, sigma_details=sigma[1])
    if not field.remainder.any():
        return field

    def storage_error(stored: OffsetField, apparent: Floats) -> Floats:
        # One step of the inversion, from the stored answer. Each finer grid takes another.
        guess = sphere.move(apparent, -stored.offsets(apparent))
        return sphere.step_between(apparent, sphere.move(guess, offsets(guess)))

    places = sphere.move(calibrators[0], offsets(calibrators[0]))
    return with_detail(
        field, storage_error, places, np.minimum(calibrators[1], field.uncertainty(places))
    )
