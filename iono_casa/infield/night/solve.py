"""Condition a night's models on the sightings of one tile of the field.

The night is solved in windows of time, each with its own model and a margin of its neighbours'
sightings. The windows share the sources' fixed offsets, so each is visited twice: first to weigh
the sightings and gather what they say of those offsets, and then to find the field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.progress import progress
from iono_casa.infield.gp.data import Points
from iono_casa.infield.night.fixed_offsets import FixedOffsets
from iono_casa.infield.night.learn import LearnedNight
from iono_casa.infield.night.model import NightData
from iono_casa.infield.night.residuals import held_out_residuals, weigh
from iono_casa.infield.night.smoother import Chain, Sweep, variance_at
from iono_casa.infield.night.states import StateSpace

# Epochs borrowed from each neighbouring window. More make the joins smoother, and take longer.
_MARGIN = 6


@dataclass(frozen=True, eq=False)
class Window:
    """A run of epochs and its model. `extra_times` lie between epochs, where gaps are long."""

    epochs: range
    learned: LearnedNight
    extra_times: Floats


@dataclass(frozen=True, eq=False)
class SolvedTile:
    """The field over a tile at every time, extra ones too, and the verdict on its sightings.

    Attributes
    ----------
    field, variance
        The offsets (times, nodes, 2), and the variance per axis at the nodes of the uncertainty.
    held_out
        Each sighting's offset less the field of a fit without its source.
    noise, inflation
        Each sighting's variance, and the factor by which it or its source's grew as an outlier.
    """

    field: Floats
    variance: Floats
    held_out: Floats
    noise: Floats
    inflation: Floats


def solve_tile(
    data: NightData, windows: list[Window], nodes: Points, sigma_nodes: Points, about_mean: bool
) -> SolvedTile:
    """Find the field at `nodes` and its variance at `sigma_nodes`.

    With `about_mean`, both are those of the field less its mean over the night.
    """
    held_out, noise, inflation = np.zeros((len(data), 2)), np.ones(len(data)), np.ones(len(data))
    evidence = np.zeros((1 + 2 * len(data.places),) * 2)
    weighed = []
    for window in progress(windows, "weighing sightings"):
        chain, within = _chain(data, window)
        weighed.append(own := weigh(chain))
        evidence += Sweep(chain, own.weights, within=within).evidence_within
        inner, core = chain.data.rows_in(window.epochs), data.rows_in(window.epochs)
        held_out[core] = held_out_residuals(chain, own.weights)[inner]
        noise[core], inflation[core] = own.noise[inner], own.inflation[inner]
    own_variance = np.median([window.learned.model.errors.own_variance for window in windows])
    fixed = FixedOffsets(data, evidence, float(own_variance))
    columns = fixed.with_draws()
    fields, variances, draws, seen = [], [], [], []
    for window, own in zip(progress(windows, "fitting the night"), weighed, strict=True):
        if len(windows) > 1:
            chain, within = _chain(data, window)
        at_nodes, at_sigma = chain.space.basis(nodes), chain.space.basis(sigma_nodes)
        unresolved = own.unresolved_share * chain.space.unresolved(sigma_nodes, at_sigma)
        sweep, found = Sweep(chain, own.weights, columns), []
        for step, states, covariance in sweep.backward(covariance=True):
            if step in within:
                rows = chain.rows(step)
                found.append((states, variance_at(at_sigma, covariance), rows.stop > rows.start))
        del sweep  # before the next one takes as much memory
        for states, variance, has_sightings in reversed(found):
            fields.append((at_nodes @ states[:, 0]).T)
            variances.append(variance + unresolved)
            draws.append((at_sigma @ states[:, 1:]).astype(np.float32))
            seen.append(has_sightings)
    field, spread = np.array(fields), np.array(draws)
    if about_mean:
        field -= field[seen].mean(axis=0)
        spread -= spread[seen].mean(axis=0)
    variance = (
        np.array(variances) + np.einsum("tank,tank->tn", spread, spread) / spread[0, :, 0].size
    )
    inflation = np.maximum(inflation, fixed.inflation[data.source])
    return SolvedTile(field, variance, held_out, noise, inflation)


def _chain(data: NightData, window: Window) -> tuple[Chain, range]:
    """Build a window's chain. Also give the run of the chain's times that is its own."""
    first, stop = window.epochs.start, window.epochs.stop
    epochs = range(max(first - _MARGIN, 0), min(stop + _MARGIN, len(data.times)))
    part, model = data[data.rows_in(epochs)], window.learned.model
    times = np.sort(np.r_[data.times[epochs], window.extra_times])
    bounds = [*np.searchsorted(part.times[part.epoch], times).tolist(), len(part)]
    noise = np.median(model.errors.noise(data) / data.scale**2)
    space = StateSpace(model, data.places, float(noise))
    before = first - epochs.start
    within = range(before, before + len(window.epochs) + len(window.extra_times))
    return Chain(space, part, space.basis(data.places), times, bounds), within
