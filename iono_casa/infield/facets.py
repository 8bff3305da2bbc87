"""The steps that facets add to the fit of a field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.facets import Facets
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.data import Data, Points, mean_variance
from iono_casa.infield.gp.facet_shifts import Shifts, shifts_of, without_facets
from iono_casa.infield.gp.learn import FEWEST_SOURCES, Learned, Learner
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import downweight_gross_outliers, scatter_about_neighbours
from iono_casa.infield.gp.terms import FacetShift
from iono_casa.infield.pairs import points_on
from iono_casa.infield.series.windows import Windows
from iono_casa.infield.solve import Field, Solver
from iono_casa.solution.facets import FacetOffsets
from iono_casa.solution.field import grid_directions

# The gain in log likelihood that the shifts must bring. Chance gives this much about once in 40
# fits (Self & Liang 1987). A higher limit would pass over more small shifts that are real.
_FACET_PENALTY = 2.0


@dataclass(frozen=True, eq=False)
class FacetFit:
    """Facets, and the calibrators that are seen in them at the directions `apparent`.

    `circle` is the field of the solution, and `core` the circle on which the model is fitted.
    """

    facets: Facets
    apparent: Floats
    circle: Circle
    core: Circle

    def labelled(self, points: Points, apparent: Floats) -> Points:
        """Give each point the number of the group of facets in which it is seen, or -1."""
        return replace(points, facet=np.r_[self.facets.groups, -1][self.facets.index_of(apparent)])

    def learn(self, learner: Learner, data: Data, start: Model, joint: bool) -> Learned:
        """Learn a model with the facets' shifts, and choose one without them if they gain little.

        A facet takes the position errors of the sky model on which it was calibrated, which are
        the same at every time and frequency. Only a `joint` fit can show a part that scales too.
        """
        # Sources that disagree with their neighbours but agree with their facet are no outliers.
        within = downweight_gross_outliers(replace(data, offsets=data.offsets - _medians(data)))
        added = np.minimum(data.outlier_covariance, within.outlier_covariance)
        data = replace(data, outlier_covariance=added)
        noise = float(np.median(mean_variance(start.noise.covariance(data))))
        guess = max(min(scatter_about_neighbours(data), 100 * noise), noise)
        parts = (FacetShift.with_prior(noise, guess, fixed) for fixed in (True, False)[: 1 + joint])
        # A simpler smooth model would win by handing real structure to the facets, as steps.
        in_full = learner.name == "auto" and len(data) >= FEWEST_SOURCES["field"]
        with_facets = replace(learner, name="field") if in_full else learner
        learned = with_facets.learn(data, start.replacing(None, *parts))
        # Every source counts here, since a single facet may be the one that is off.
        likelihood = MarginalLikelihood(learned.data, max_blocks=len(data))
        found = likelihood.maximise(learned.chosen, max_steps=6)
        # The prior on the shifts' size is left out, since the other model has none.
        log_p = found.log_p - sum(part.log_prior for part in found.model.all_of(FacetShift))
        if log_p > likelihood.maximise(without_facets(found.model), 10).log_p + _FACET_PENALTY:
            return learned
        smooth = learner.learn(data, start)
        return replace(smooth, full=smooth.full.replacing(None, *learned.full.all_of(FacetShift)))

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

    def solved(
        self, windows: Windows, field: Field, sigma_arcsec: Floats
    ) -> tuple[FacetOffsets, Field]:
        """Split the fitted `field` into the shifts and the smooth field.

        `sigma_arcsec` is the fit's error at `targets`.
        """
        groups, centres, learned = self.facets.groups, self.facets.centres, windows.overall
        count, parts = int(groups.max()) + 1, learned.chosen.all_of(FacetShift)
        variance = 2 * sum(p.variance_arcsec2 for p in parts or learned.full.all_of(FacetShift))
        found = Shifts(np.zeros((count, 2)), np.zeros((count, 2)), np.full(count, variance**0.5))
        if parts:
            found, rest = shifts_of(learned.chosen, windows.data, count)
            field = Solver(windows).solve(lambda one: without_facets(one.chosen), rest).field

        def east_north_rad(shifts: Floats) -> Floats:
            vectors = sphere.combine(shifts[groups] * ARCSEC, self.core.chart.axes(centres))
            return sphere.components(vectors, sphere.east_north(centres))

        shifts = FacetOffsets(
            facets=self.facets,
            fixed_rad=east_north_rad(found.fixed),
            ionospheric_rad=east_north_rad(found.ionospheric),
            error_rad=found.sigma_arcsec[groups] * ARCSEC,
            scatter_rad=variance**0.5 * ARCSEC,
            patches=tuple(self._patches),
            sigma_rad=sigma_arcsec.reshape(-1, self._side, self._side) * ARCSEC,
            in_series=len(windows.times) > 1,
        )
        return shifts, field


def _medians(data: Data) -> Floats:
    """Return the median offset of each source's facet, or of the field if it has under 3."""
    medians, labels = np.tile(np.median(data.offsets, axis=0), (len(data), 1)), data.points.facet
    for label in np.setdiff1d([] if labels is None else labels, -1):
        if (members := labels == label).sum() >= 3:
            medians[members] = np.median(data.offsets[members], axis=0)
    return medians
