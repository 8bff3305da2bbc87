"""Predict the field at many times, tile by tile, at a cost linear in the sources and the times.

This solves the same model as `posterior`. A long series comes in windows, each with its own
parameters and a margin of its neighbours' sightings. The windows share the `static_part`, so each
is visited twice: first to gather what it says of that, and then to find the field.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.progress import progress
from iono_casa.infield.gp.chain import Chain, Sweep
from iono_casa.infield.gp.data import Data, Points, mean_variance, products
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import (
    LARGE_TILES,
    Estimate,
    Expansion,
    PosteriorMean,
    tiling_of,
)
from iono_casa.infield.gp.states import StateSpace, remembers
from iono_casa.infield.gp.static_part import StaticPart
from iono_casa.infield.gp.tiles import TileSizes

# In sightings of one time. A tile's states cannot follow the detail that more would show.
_TILES = TileSizes(whole=260, core=160, near=80, far=10)
# Bands count toward those sizes up to this many, so that a tile keeps about 100 sources.
_MOST_BANDS = 2.5
# Times borrowed from each neighbouring window. More make the joins smoother, and take longer.
_MARGIN = 6
# The sources are held out in this many groups. More overstate the residuals less, and take longer.
_FOLDS = 5


class Smoother:
    """The posterior of a series.

    Parameters
    ----------
    data, times
        The sightings, and the rising times at which the field is wanted, which include theirs.
    windows
        The numbers among the `times` that each model serves.
    overall
        The model whose static terms and sources' offsets hold for all the windows.
    targets, standing
        Points at time zero. `at` gets an estimate for each of `targets`, with the times as its
        first axis, and `at_standing` one of the static terms alone for each of `standing`.
    about_mean
        True to give the errors of the field less its mean over the times.
    hold_out
        True to fill `residuals` with each offset less the field of a fit that lacks its source.
    """

    def __init__(
        self,
        data: Data,
        times: Floats,
        windows: Sequence[tuple[list[int], Model]],
        overall: Model,
        targets: Sequence[Points] = (),
        standing: Sequence[Points] = (),
        about_mean: bool = False,
        hold_out: bool = False,
    ) -> None:
        shortest, source = float(np.diff(times).min(initial=1)), data.sources[1]
        has_states = any(remembers(t, shortest) for _, model in windows for t in model.terms)
        bands = len(data) / len(np.unique(source + 1j * data.points.time))
        sizes = _TILES if has_states else LARGE_TILES
        self._tiling = tiling_of(overall, data, sizes, min(bands, _MOST_BANDS))
        self._overall, self._tiles, self.residuals = overall, [], np.zeros((len(data), 2))
        shares = [self._tiling.weights(overall.layout(one)) for one in (*targets, *standing)]
        totals = [np.zeros((len(times), len(one), 5)) for one in targets]
        totals += [np.zeros((1, len(one), 5)) for one in standing]
        for number, solved in enumerate(progress(self._tiling.solved, "fitting the series")):
            rows = np.flatnonzero(np.isin(source, solved))
            tile = _TilePosterior(data[rows], times, windows, overall, shortest)
            here = [
                one[share[number][0]]
                for one, share in zip((*targets, *standing), shares, strict=True)
            ]
            found = tile.solve(here[: len(targets)], about_mean)
            found += [tile.standing(points) for points in here[len(targets) :]]
            for total, share, values in zip(totals, shares, found, strict=True):
                total[:, share[number][0]] += values * share[number][1][:, None]
            if hold_out:
                own = np.isin(source[rows], self._tiling.tiles[number].members)
                self.residuals[rows[own]] = tile.held_out()[own]
            self._tiles.append(tile)
        every = [Estimate(total[..., :2], total[..., 2:]) for total in totals]
        self.at, self.at_standing = every[: len(targets)], every[len(targets) :]

    def mean(self, slots: Sequence[int]) -> PosteriorMean:
        """Give the field, for points at time zero, averaged over these numbers among the times."""
        return PosteriorMean(
            self._overall, self._tiling, [t.expansions(slots) for t in self._tiles]
        )


class _TilePosterior:
    """The posterior over one tile. The arguments are `Smoother`'s, and the least interval."""

    def __init__(
        self,
        data: Data,
        times: Floats,
        windows: Sequence[tuple[list[int], Model]],
        overall: Model,
        shortest: float,
    ) -> None:
        self._data, self._times, self._static = data, times, StaticPart(overall, data)
        places = data.points[data.sources[0]].with_gains(1, 1).when(0)
        self._places = replace(places, measured=False)
        noise = mean_variance(overall.noise.independent(data)) / data.points.ionospheric**2
        self._windows = [
            (
                slots,
                StateSpace(
                    model.where(lambda t: not t.is_static),
                    self._places,
                    float(np.median(noise)),
                    shortest,
                ),
            )
            for slots, model in windows
        ]
        self._weights: dict[int, tuple[Floats, Floats]] = {}

    def _chain(self, slots: list[int], space: StateSpace) -> tuple[Chain, range]:
        """Build a window's chain. Also give the run of the chain's times that is its own."""
        margin = _MARGIN * space.has_states
        others = [k for own, one in self._windows if one.has_states for k in own]
        before = sorted(k for k in others if slots[0] - margin <= k < slots[0])
        after = sorted(k for k in others if slots[-1] < k <= slots[-1] + margin)
        times = self._times[[*before, *slots, *after]]
        chain = Chain(space, self._data, self._places, self._static.gains, times)
        return chain, range(len(before), len(before) + len(slots))

    def solve(self, targets: Sequence[Points], about_mean: bool) -> list[Floats]:
        """Find the field. Give its mean and covariance at each target, shape (times, n, 5)."""
        evidence = np.zeros((1, 1))
        for window in self._windows:
            sweep = None  # before the next one takes as much memory
            sweep = Sweep(*self._chain(*window))
            evidence = evidence + sweep.evidence
            window[1].forget_links()
        self._posterior = self._static.posterior(evidence)
        columns = (
            self._static.with_draws(*self._posterior) if targets else self._posterior[0][:, None]
        )
        self._static_field, mix = self._static.expansions(columns[:, 0]), self._static.mix(columns)
        bases = [self._static.basis(points) for points in targets]
        answers: list[Floats] = [np.zeros((len(self._times), len(points), 5)) for points in targets]
        for slots, space in reversed(self._windows):
            chain, within = self._chain(slots, space)
            sweep = sweep or Sweep(chain, within)
            probes = [
                _Probe(chain, *pair)
                for pair in zip(targets, (b @ columns for b in bases), strict=True)
            ]
            for step, states, covariance in sweep.backward(mix, covariance=bool(targets)):
                if step in within:
                    rows = chain.rows(step)
                    factor = chain.noise_factor(rows)
                    weights = chain.rest_weights(rows, factor, states, mix)
                    own = weights[:, 0].copy()
                    self._weights[slots[step - within.start]] = (
                        states[:, 0] - own @ chain.basis,
                        own,
                    )
                    for probe in probes:
                        probe.add(rows, factor, states, weights, covariance)
            for answer, probe in zip(answers, probes, strict=True):
                answer[slots] = probe.answers(about_mean)
            sweep = None
            space.forget_links()
        for answer, points, basis in zip(answers, targets, bases, strict=True):
            if about_mean:  # the mean of n times holds 1/n of the error of each
                answer[..., 2:] *= 1 - 1 / max(len(self._data.times), 2)
            else:
                answer[..., 2:] += self._static.beyond(points, basis)
        return answers

    def standing(self, points: Points) -> Floats:
        """Give the mean and covariance of the static terms alone, shape (1, n, 5)."""
        basis, (mean, factor) = self._static.basis(points), self._posterior
        spread = solve_triangular(factor, basis.T, lower=True).T.reshape(2, len(points), len(mean))
        covariance = self._static.beyond(points, basis) + products(spread, spread)
        return np.asarray(np.c_[(basis @ mean).reshape(2, -1).T, covariance][None])

    def expansions(self, slots: Sequence[int]) -> list[Expansion]:
        """Give the field averaged over these numbers among the times."""
        found = list(self._static_field)
        for window, space in self._windows:
            if own := [self._weights[slot] for slot in slots if slot in window]:
                states, weights = (
                    np.sum(part, axis=0) / len(slots) for part in zip(*own, strict=True)
                )
                found += [*space.expansions(states), Expansion(space.model, self._places, weights)]
        return found

    def held_out(self) -> Floats:
        """Give each offset less the field of a fit that lacks a fifth of the sources."""
        residuals, folds = self._data.offsets.copy(), _folds(self._places.xy)
        laws = ((1, 0), (0, 1))
        scaling, fixed = (self._static.basis(self._places.with_gains(*law)) for law in laws)
        for window in self._windows:
            chain, within = self._chain(*window)
            for kept in folds != np.unique(folds)[:, None]:
                sweep = Sweep(chain, range(len(chain.times)), kept)
                mean = self._static.posterior(sweep.evidence)[0]
                mix, standing, unscaled = (
                    self._static.mix(mean[:, None]),
                    scaling @ mean,
                    fixed @ mean,
                )
                for step, states, _ in sweep.backward(mix):
                    if step in within:
                        rows, left_out = chain.rows(step, kept), chain.rows(step, ~kept)
                        weights = chain.rest_weights(rows, chain.noise_factor(rows), states, mix)
                        field = (chain.basis @ states + chain.rest @ weights)[:, 0] + standing
                        entries, gain = chain.entries(left_out)
                        residuals[left_out] -= (
                            (gain * field[entries] + unscaled[entries]).reshape(2, -1).T
                        )
                del sweep
            window[1].forget_links()
        return residuals


class _Probe:
    """Gathers one window's estimates at some `points`, from the last time to the first.

    `static` is the static field there, with a column for its mean and one for each draw.
    """

    def __init__(self, chain: Chain, points: Points, static: Floats) -> None:
        self._chain, self._static, self._count = chain, static, len(points)
        self._basis, model = chain.space.basis(points), chain.space.model
        whole = model.covariance(points, chain.places).reshape(len(static), len(chain.rest))
        self._rest = whole - self._basis @ chain.basis.T
        self._rest_variance = model.variance(points) - self._products(self._basis, self._basis)
        self._found: list[tuple[Floats, Floats]] = []

    def _products(self, left: Floats, right: Floats) -> Floats:
        return products(*(one.reshape(2, self._count, one.shape[1]) for one in (left, right)))

    def add(
        self, rows: Ints, factor: Floats, states: Floats, weights: Floats, spread: Floats
    ) -> None:
        """Take one time's rows, `noise_factor`, states, `rest_weights` and states' covariance."""
        basis, covariance = self._basis, self._rest_variance
        if len(rows) and self._count:
            entries, gain = self._chain.entries(rows)
            both = np.vstack([self._rest[:, entries], self._chain.basis[entries].T]) * gain
            both = solve_triangular(
                factor, both.T, lower=True, check_finite=False, overwrite_b=True
            ).T
            seen, design = both[: len(basis)], both[len(basis) :]
            basis, covariance = basis - seen @ design.T, covariance - self._products(seen, seen)
        field = self._static + self._basis @ states + self._rest @ weights
        self._found.append(
            (field.astype(np.float32), covariance + self._products(basis @ spread, basis))
        )

    def answers(self, about_mean: bool) -> Floats:
        """Give the means and covariances in order of time, shape (times, n, 5)."""
        usual = np.mean([field for field, _ in self._found], axis=0)[:, 1:] * about_mean
        return np.array(
            [
                np.c_[
                    field[:, 0].reshape(2, -1).T,
                    covariance + self._products(field[:, 1:] - usual, field[:, 1:] - usual),
                ]
                for field, covariance in reversed(self._found)
            ]
        )


def _folds(xy: Floats) -> Ints:
    """Deal the sources into groups along strips, so that neighbours fall in different ones."""
    strip = np.argsort(np.argsort(xy[:, 0])) // max(round(len(xy) ** 0.5), 1)
    return np.asarray(np.argsort(np.lexsort((xy[:, 1], strip))) % _FOLDS)
