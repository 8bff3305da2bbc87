"""From a fitted model to the fields that a solution stores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.data import AS_MATRIX
from iono_casa.infield.series.windows import Windows, best_velocity, wander_arcsec
from iono_casa.solution.drift import WANDER_SHARES, DriftInterval
from iono_casa.solution.field import OffsetField, grid_directions
from iono_casa.solution.mapping import undo
from iono_casa.solution.refine import UncertaintyGrid, with_detail


def stored_field(
    circle: Circle,
    offsets: Callable[[Floats], Floats],
    size: int,
    errors: OffsetField,
    calibrators: tuple[Floats, Floats],
    most_nodes: int,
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
    errors
        A field that has the errors to store.
    calibrators
        Their true directions, and the radial rms of their noise in radians.
    most_nodes
        The most nodes that finer grids may add.
    """
    nodes = grid_directions(circle, size)
    samples = offsets(nodes.reshape(-1, 3)).reshape(nodes.shape)
    pairs = sphere.components(samples, circle.chart.axes(nodes))
    by_true = OffsetField.from_samples(circle, pairs, errors.sigma)
    tolerance_rad = max(0.005 * errors.sigma.min(), 1e-4 * ARCSEC)
    true = undo(by_true.offsets, -1.0, nodes, tolerance_rad)
    field = OffsetField.from_samples(
        circle, -circle.chart.steps_arcsec(nodes, true) * ARCSEC, errors.sigma
    )
    # In single precision, as its file has it.
    field = replace(errors, linear=field.linear, remainder=field.remainder.astype(np.float32))
    if not field.remainder.any():
        return field

    def storage_error(stored: OffsetField, apparent: Floats) -> Floats:
        # One step of the inversion, from the stored answer. Each finer grid takes another.
        guess = sphere.move(apparent, -stored.offsets(apparent))
        return sphere.step_between(apparent, sphere.move(guess, offsets(guess)))

    places = sphere.move(calibrators[0], by_true.offsets(calibrators[0]))
    allowed_rad = np.minimum(calibrators[1], field.uncertainty(places))
    return with_detail(field, storage_error, places, allowed_rad, most_nodes)


def error_field(
    circle: Circle, plane: Circle, grid: UncertaintyGrid, covariance: Floats
) -> OffsetField:
    """Make a field of no offsets from the `covariance` (nodes, 3) at the nodes of a `grid`.

    That is in square arcseconds, along the axes of the chart of `plane`.
    """
    xyz = circle.chart.deproject(grid.xy[: grid.size**2])
    turn = circle.chart.axes(xyz) @ plane.chart.axes(xyz).swapaxes(1, 2)
    (xx, xy), (_, yy) = (turn @ covariance[: len(xyz), AS_MATRIX] @ turn.swapaxes(1, 2)).T
    shape = np.array([xx - yy, 2 * xy]) / np.maximum(xx + yy, 1e-30)
    shape /= np.maximum(np.hypot(*shape), 1)  # rounding must not give a negative variance
    sigma, details = grid.filled(radial_rms(covariance) * ARCSEC)
    shape = shape.reshape(2, *sigma.shape).astype(np.float32)
    return replace(OffsetField.shift(circle), sigma=sigma, sigma_details=details, shape=shape)


def radial_rms(covariance: Floats) -> Floats:
    """Give the root of the trace of each covariance."""
    return np.asarray(np.sqrt(np.maximum(covariance[..., 0] + covariance[..., 2], 0)))


def intervals_of(
    windows: Windows, slots: list[int], times_mjd: Floats, fields: list[OffsetField], plane: Circle
) -> tuple[DriftInterval, ...]:
    """Say how the solution passes from each snapshot's time to the next.

    `fields` has one for each of the windows' times, among which the snapshots' are at `slots`.
    """
    runs = [run for run in windows.runs for _ in run.slots]
    velocities = {run: best_velocity(run.learned.chosen) * run.related for run in windows.runs}
    chart, found = fields[0].chart, []
    scale = sphere.Chart.plane_radius(plane.radius_rad) * chart.stretch(plane.centre)
    turn = chart.axes(plane.centre) @ plane.chart.axes(plane.centre).T
    for number, (start, stop) in enumerate(pairwise(slots)):
        run, length = runs[start], windows.times[stop] - windows.times[start]
        # Over a longer way than a radius the two fields share no sky, and are better left in place.
        velocity = velocities[run] * (np.hypot(*velocities[run]) * length < stop - start)
        # Snapshots that tell nothing of one another tell nothing of the times between them.
        model = run.learned.full if run.related else run.learned.full.forgetful()
        wander = wander_arcsec(model, velocity, length / (stop - start), WANDER_SHARES)
        start_mjd, end_mjd = times_mjd[number : number + 2].tolist()
        drift_rad = turn @ velocity * length * scale
        found.append(
            DriftInterval(
                start_mjd, end_mjd, drift_rad, wander * ARCSEC, tuple(fields[start + 1 : stop])
            )
        )
    return tuple(found)
