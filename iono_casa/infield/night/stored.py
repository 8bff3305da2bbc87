"""Solve the whole field tile by tile, and sample it as the fields that a solution stores."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.tiles import split
from iono_casa.infield.night.model import NightData
from iono_casa.infield.night.solve import Window, solve_tile
from iono_casa.infield.pairs import points_on
from iono_casa.solution.field import OffsetField, grid_directions
from iono_casa.solution.mapping import undo

# Up to the first number of sources are solved whole. Past that a tile has about the second of its
# own, and the third from around it. A tile's states cannot follow the detail that more would show.
_WHOLE, _CORE, _NEAR = 260, 160, 90
# Learned parameters are taken as exact, which understates the variance. Set by hand.
_ALLOWANCE = 1.05


@dataclass(frozen=True, eq=False)
class SolvedNight:
    """The field at every time, extra ones too, and the verdict on each sighting.

    `on_grid` and `sigma`, the radial rms, lie on square grids over the circle, by true direction.
    `at_sources` has shape (times, m, 2). The rest are as in `SolvedTile`. Angles are arcseconds.
    """

    on_grid: Floats
    sigma: Floats
    at_sources: Floats
    held_out: Floats
    noise: Floats
    inflation: Floats


def solve_night(
    data: NightData, windows: list[Window], circle: Circle, plane: Circle, about_mean: bool
) -> SolvedNight:
    """Solve each tile and blend them. `about_mean` is as in `solve_tile`."""
    seen, radius = np.unique(data.source), data.places.radius
    xy = data.places.xy[seen]
    tiles = split(xy, 1 if len(seen) <= _WHOLE else round(len(seen) / _CORE))
    # About three nodes to the finest wavelength that a tile's states hold.
    across = np.sqrt(len(tiles)) * sphere.Chart.plane_radius(circle.radius_rad) / radius
    size, sigma_size = int(min(49 * across, 257)), int(min(23 * across, 97))
    grid, sigma_nodes = (
        points_on(plane, grid_directions(circle, side).reshape(-1, 3))
        for side in (size, sigma_size)
    )
    nodes = Points.at(np.r_[grid.xy, data.places.xy], radius)
    count = len(data.times) + sum(len(window.extra_times) for window in windows)
    field = np.zeros((count, len(nodes), 2), np.float32)
    variance = np.zeros((count, len(sigma_nodes)))
    totals, verdicts = (np.zeros(len(nodes)), np.zeros(len(sigma_nodes))), np.zeros((len(data), 4))
    for tile in tiles:
        distance = tile.distance(xy)
        distance[tile.members] = -1
        part = data.of_sources(seen[np.argsort(distance)[: len(tile.members) + _NEAR]])
        weights = tile.weight(nodes.xy), tile.weight(sigma_nodes.xy)
        here, sigma_here = weights[0] > 0, weights[1] > 0
        solved = solve_tile(part, windows, nodes[here], sigma_nodes[sigma_here], about_mean)
        field[:, here] += solved.field * weights[0][here, None]
        variance[:, sigma_here] += solved.variance * weights[1][sigma_here]
        totals = totals[0] + weights[0], totals[1] + weights[1]
        own = part.source < len(tile.members)
        verdicts[part.row[own]] = np.c_[solved.held_out, solved.noise, solved.inflation][own]
    field /= totals[0][:, None]
    sigma = np.sqrt(2 * _ALLOWANCE * variance / totals[1])
    return SolvedNight(
        on_grid=field[:, : len(grid)].reshape(count, size, size, 2),
        sigma=sigma.reshape(count, sigma_size, sigma_size),
        at_sources=field[:, len(grid) :],
        held_out=verdicts[:, :2],
        noise=verdicts[:, 2],
        inflation=verdicts[:, 3],
    )


def by_apparent(circle: Circle, plane: Circle, pairs: Floats, sigma: Floats) -> OffsetField:
    """Make a field from offsets by true direction, in arcseconds along the axes of `plane`."""
    nodes = grid_directions(circle, len(pairs))
    vectors = sphere.combine(pairs.astype(float) * ARCSEC, plane.chart.axes(nodes))
    pairs, sigma = sphere.components(vectors, circle.chart.axes(nodes)), sigma * ARCSEC
    by_true = OffsetField.from_samples(circle, pairs, sigma)
    true = undo(by_true.offsets, -1.0, nodes, tolerance_rad=max(0.01 * sigma.min(), 1e-4 * ARCSEC))
    field = OffsetField.from_samples(
        circle, -circle.chart.steps_arcsec(nodes, true) * ARCSEC, sigma
    )
    return replace(field, remainder=field.remainder.astype(np.float32))  # as its file has it


def storage_errors(
    field: OffsetField, plane: Circle, true: Floats, modelled: Floats, source: Ints
) -> Floats:
    """Give what the stored field leaves of the model's offsets at these sources, in arcseconds."""
    # The copy takes the splines with it when it goes, which a long night has no room for.
    true, field = true[source], replace(field)
    apparent = sphere.move(true, sphere.combine(modelled[source] * ARCSEC, plane.chart.axes(true)))
    return plane.chart.steps_arcsec(true, sphere.move(apparent, -field.offsets(apparent)))
