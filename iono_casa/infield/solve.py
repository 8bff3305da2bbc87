"""Condition the learned models on the data, to give the offsets anywhere and their errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import IDENTITY, Data, Points, mean_variance, products
from iono_casa.infield.gp.during import During
from iono_casa.infield.gp.few import are_few
from iono_casa.infield.gp.learn import FEWEST_SOURCES, Learned
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import LARGE_TILES, SMALL_TILES, Estimate, predict
from iono_casa.infield.gp.smoother import Smoother
from iono_casa.infield.series.windows import Windows

# Up to this many sightings, or in tiles up to this many times, a direct solve costs less than the
# smoother. Both were found by timing simulated series.
DIRECT_SIGHTINGS, DIRECT_TIMES = 400, 4

Field = Callable[[Points, Sequence[int]], Floats]
"""Gives the offsets (n, 2) at points, averaged over some numbers among the times."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A model conditioned on the data. Offsets are in arcseconds, along the chart's axes.

    Attributes
    ----------
    field
        The offsets anywhere.
    at
        An estimate for each target and then each standing target, with the times as first axis.
    residuals
        Each offset less the field of a fit that lacks its source at all times and bands.
    """

    field: Field
    at: list[Estimate]
    residuals: Floats


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves the `windows`' models at their times, by whichever method costs less.

    The field is wanted at `targets` at every time, and its static part at `standing`. With
    `about_mean`, errors are those of the field less its mean over the times.
    """

    windows: Windows
    targets: Sequence[Points] = ()
    standing: Sequence[Points] = ()
    about_mean: bool = False

    def solve(self, pick: Callable[[Learned], Model], data: Data, final: bool = False) -> Solved:
        """Solve the model that `pick` takes from each window. A `final` one has residuals."""
        times, overall = self.windows.times, pick(self.windows.overall)
        if not self._is_direct(data):
            models = [(slots, pick(learned)) for slots, learned in self.windows.each]
            found = Smoother(
                data, times, models, overall, self.targets, self.standing, self.about_mean, final
            )
            return Solved(
                lambda points, slots: found.mean(slots).at(points.when(0)),
                found.at + found.at_standing,
                found.residuals,
            )
        if len(self.windows.each) > 1:
            overall, data = _as_one(
                overall, data, [(times[k], pick(m)) for k, m in self.windows.each]
            )
        is_few = len(times) == 1 and 2 < data.n_sources < FEWEST_SOURCES["field"]
        each = [points.when(time) for points in self.targets for time in times]
        sizes = LARGE_TILES if final or len(times) > 1 or not each else SMALL_TILES
        held_out, at, mean = predict(overall, data, sizes, [*each, *self.standing])
        groups = [at[start : start + len(times)] for start in range(0, len(each), len(times))]
        groups += [[one] for one in at[len(each) :]]
        return Solved(
            lambda points, slots: np.mean([mean.at(points.when(times[k])) for k in slots], axis=0),
            [Estimate(*map(np.array, zip(*group, strict=True))) for group in groups],
            _relearned(overall, data) if final and is_few else held_out.from_field,
        )

    def _is_direct(self, data: Data) -> bool:
        """Tell whether the direct solve can do the work, and costs less than the smoother."""
        if self.about_mean or len(self.windows.runs) > 1:
            return False
        return len(self.windows.times) <= DIRECT_TIMES or len(data) <= DIRECT_SIGHTINGS

    def with_errors(self, least_arcsec: float) -> tuple[Solved, list[Floats]]:
        """Solve the chosen models. Give the covariance to state at each target.

        A simpler model that was chosen is judged as if the full one were the truth, but for the
        probability that it is not. No radial rms is stated below `least_arcsec`.
        """
        learned, data = self.windows.overall, self.windows.data
        solved = full = self.solve(lambda one: one.chosen, data, final=True)
        if any(one.name != "field" for _, one in self.windows.each):
            full = self.solve(lambda one: one.full, data)
        share = min(one.simple_share for _, one in self.windows.each)
        # The parameters that were not averaged over are uncertain too, and the more so the fewer
        # the sources. These allowances are set by hand, on the skies of benchmarks/accuracy.
        count = learned.data.n_sources
        added = min(len(learned.full.values) / 16, count / 60, 2) * learned.full.variance_of_mean(
            data
        )
        factor = learned.tails.scale * (1.1 + 8 / (len(learned.data) + 10))
        if are_few(learned.data):  # their model is not learned, and its level is averaged over
            factor, added = 1.0, 0.0
        stated = []
        for own, truth in zip(solved.at, full.at, strict=True):
            bias = np.moveaxis(own.mean - truth.mean, -1, 0)[..., None]
            covariance = (1 - share) * (
                truth.covariance + products(bias, bias)
            ) + share * own.covariance
            covariance = factor * (covariance + added * IDENTITY)
            lacking = np.maximum(least_arcsec**2 / 2 - mean_variance(covariance), 0)
            stated.append(covariance + lacking[..., None] * IDENTITY)
        return solved, stated


def _as_one(
    overall: Model, data: Data, windows: Sequence[tuple[Floats, Model]]
) -> tuple[Model, Data]:
    """Join windows, each given as its times and its model, into one model for a direct solve."""
    terms, added = (
        [term for term in overall.terms if term.is_static],
        data.outlier_covariance.copy(),
    )
    for times, model in windows:
        terms += [During.of_term(term, times) for term in model.terms if not term.is_static]
        rows = np.isin(data.points.time, times)
        added[rows] += model.noise.independent(data[rows]) - overall.noise.independent(data[rows])
    return Model(overall.noise, tuple(terms)), replace(data, outlier_covariance=added)


def _relearned(model: Model, data: Data) -> Floats:
    """Give held-out residuals for which the model's parameters are learned without the source too.

    One of a few sources may set a variance by itself, and would then vouch for its own offset.
    """
    residuals = data.offsets.copy()
    for source in np.unique(data.source):
        own, others = data.source == source, data[data.source != source]
        without = MarginalLikelihood(others, max_blocks=1).maximise(model, max_steps=4).model
        mean = predict(without, others, LARGE_TILES).mean
        residuals[own] -= mean.at(replace(data.points[own], measured=False))
    return residuals
