"""The steps that facets add to the fit of a field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.facets import Facets
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.components.facet_shift import FacetShift
from iono_casa.infield.gp.data import Data, Points, mean_variance
from iono_casa.infield.gp.facet_shifts import split_posterior
from iono_casa.infield.gp.learn import Learned
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import scatter_about_neighbours
from iono_casa.infield.gp.posterior import PosteriorMean
from iono_casa.infield.pairs import points_on
from iono_casa.solution.facets import FacetOffsets
from iono_casa.solution.field import grid_directions


@dataclass(frozen=True, eq=False)
class FacetFit:
    """Facets, and the calibrators that are seen in them at the directions `apparent`.

    `circle` is the field of the solution, and `core` the circle on which the model is fitted.
    """

    facets: Facets
    apparent: Floats
    circle: Circle
    core: Circle

    @cached_property
    def _labels(self) -> Ints:
        """The number of each calibrator's group of facets, or -1."""
        return np.asarray(np.r_[self.facets.groups, -1][self.facets.index_of(self.apparent)])

    def labelled(self, data: Data) -> Data:
        """Return the data with each point's facet."""
        return replace(data, points=replace(data.points, facet=self._labels))

    def added_to(self, model: Model, data: Data, joint: bool) -> Model:
        """Add the facets' shifts to a model.

        A facet takes the position errors of the sky model on which it was calibrated, which are
        the same at every frequency. Only a `joint` fit can show a part that scales as well.
        """
        noise = float(np.median(mean_variance(model.noise.covariance(data))))
        start = max(min(scatter_about_neighbours(data), 100 * noise), noise)
        parts = (FacetShift.with_prior(noise, start, fixed) for fixed in (True, False)[: 1 + joint])
        return Model(model.noise, (*model.components, *parts))

    @cached_property
    def _patches(self) -> list[Circle]:
        """The circle over which each facet's uncertainty is sampled."""
        own = (Circle(shape.centre, shape.radius_rad) for shape in self.facets.shapes)
        return [min(patch, self.circle, key=lambda one: one.radius_rad) for patch in own]

    @property
    def _side(self) -> int:
        """Nodes along a side of a facet's grid, about as far apart as the calibrators are."""
        return int(np.clip(1.6 * np.sqrt(len(self.apparent) / len(self.facets)), 5, 33))

    def targets(self) -> Points:
        """Return the nodes of every facet's grid, each counted as lying in that facet."""
        nodes = np.array([grid_directions(patch, self._side) for patch in self._patches])
        facet = np.repeat(self.facets.groups, self._side**2)
        return replace(points_on(self.core, nodes.reshape(-1, 3)), facet=facet)

    def solved(self, learned: Learned, sigma_arcsec: Floats) -> tuple[FacetOffsets, PosteriorMean]:
        """Return the shifts and the smooth field. `sigma_arcsec` is the error at `targets`."""
        groups, centres = self.facets.groups, self.facets.centres
        found = split_posterior(learned.chosen, learned.data, self._labels, int(groups.max()) + 1)

        def east_north_rad(shifts: Floats) -> Floats:
            vectors = sphere.combine(shifts[groups] * ARCSEC, self.core.chart.axes(centres))
            return sphere.components(vectors, sphere.east_north(centres))

        parts = [part for part in learned.chosen.components if isinstance(part, FacetShift)]
        shifts = FacetOffsets(
            facets=self.facets,
            fixed_rad=east_north_rad(found.fixed),
            ionospheric_rad=east_north_rad(found.ionospheric),
            error_rad=found.sigma_arcsec[groups] * ARCSEC,
            scatter_rad=float(np.sqrt(2 * sum(p.variance_arcsec2 for p in parts))) * ARCSEC,
            patches=tuple(self._patches),
            sigma_rad=sigma_arcsec.reshape(-1, self._side, self._side) * ARCSEC,
        )
        return shifts, found.smooth
