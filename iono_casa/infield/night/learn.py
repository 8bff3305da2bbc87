"""Learn the model of a stretch of the night: its drift, decay, waves and noise.

Every threshold here is set by hand. Those on the likelihood are in nats.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import diagonal_precision
from iono_casa.infield.night.components import DriftingScreen, Smooth, with_parameter
from iono_casa.infield.night.likelihood import Block, log_likelihood, maximise, sample_blocks
from iono_casa.infield.night.model import NightData, NightModel, SightingErrors
from iono_casa.infield.night.periodogram import find_moving_waves

# Blocks in the early and the last steps. More give surer parameters, and take longer.
_BLOCKS_TO_EXPLORE, _BLOCKS_TO_FINISH = 6, 18
# The speeds that are tried, in field radii a step. The optimiser finds those between.
_SPEEDS = (0.02, 0.05, 0.1, 0.18, 0.3, 0.5)
# The gain, over the exploring blocks, that a wave must bring.
_WAVE_PENALTY = 8.0
# The gain that shows snapshots to inform one another. Unrelated ones reach a few nats by chance.
_RELATED = 15.0
# A log τ at which nothing is left after one step.
_FORGETFUL = -6.0


@dataclass(frozen=True, eq=False)
class LearnedNight:
    """A learned model, and the covariance of its drift.

    `related` says that the snapshots inform one another at all, and `moving` that they do so
    through the drifting screen or the waves.
    """

    model: NightModel
    drift_covariance: Floats
    related: bool
    moving: bool


def learn_night(data: NightData, usual_speed: float, start: NightModel | None) -> LearnedNight:
    """Learn from these sightings, afresh or from the model `start` of the same ones.

    `usual_speed` is that of a usual wind, in field radii a step.
    """
    blocks = sample_blocks(data, _BLOCKS_TO_FINISH)
    model = start or _explored(data, blocks[:_BLOCKS_TO_EXPLORE], usual_speed)
    blocks = _reweighted(_reweighted(blocks, model), model)
    model, information = maximise(blocks, model, 2 if start else 4)
    value = log_likelihood(blocks, model)
    frozen_out = replace(
        model,
        screen=with_parameter(model.screen, -1, _FORGETFUL),
        waves=tuple(with_parameter(wave, -1, _FORGETFUL) for wave in model.waves),
    )
    moving = value - log_likelihood(blocks, frozen_out) > _RELATED
    unrelated = replace(
        frozen_out, smooth=tuple(with_parameter(part, -1, _FORGETFUL) for part in model.smooth)
    )
    related = moving or value - log_likelihood(blocks, unrelated) > _RELATED
    return LearnedNight(model, _drift_covariance(blocks, model, information), related, moving)


def _explored(data: NightData, blocks: list[Block], usual_speed: float) -> NightModel:
    """Find the waves and the drift, at which the likelihood has many peaks."""
    model = _initial(data, usual_speed)
    model = maximise(blocks := _reweighted(blocks, model), model, 2)[0]
    model = _with_best_drift(blocks := _reweighted(blocks, model), model)
    model = maximise(blocks, model, 6)[0]
    blocks = _reweighted(blocks, model)
    # A large eddy looks like a wave, so each must do better than the screen can in its place.
    for number in reversed(range(len(model.waves))):
        value = log_likelihood(blocks, model)
        without = replace(model, waves=model.waves[:number] + model.waves[number + 1 :])
        loss = value - log_likelihood(blocks, without)
        if _WAVE_PENALTY < loss < 6 * _WAVE_PENALTY:
            without = maximise(blocks, without, 2)[0]
            loss = value - log_likelihood(blocks, without)
        if loss < _WAVE_PENALTY:
            model = without
    return model


def _reweighted(blocks: list[Block], model: NightModel) -> list[Block]:
    return [block.reweighted(model) for block in blocks]


def _initial(data: NightData, usual_speed: float) -> NightModel:
    """Build the model from which learning starts, from robust sizes of the offsets."""
    offsets = data.offsets / data.scale[:, None]
    pieces = np.split(offsets, np.flatnonzero(np.diff(data.epoch)) + 1)
    shifts = np.array([np.median(piece, axis=0) for piece in pieces])
    about = offsets - np.repeat(shifts, [len(piece) for piece in pieces], axis=0)
    stated = float(np.median(data.stated_variance))
    # The median of a squared normal is 0.455. No radio position is good to 0.003 arcsec.
    scatter = max(np.median(about**2) / 0.455, stated / 4, np.mean(shifts.var(axis=0)) / 30, 1e-5)
    floor = stated / 8 if stated else scatter / 30
    theta = np.log([floor, 1, stated / 4 if stated else floor])
    errors = SightingErrors(theta, theta, diagonal_precision(3, 0.7, 3))
    waves, left = find_moving_waves(data)
    sizes = scatter * left * np.array([0.1, 0.05, 0.01])
    changing = np.array([np.mean(shifts.var(axis=0)) * left, 0, 0])
    smooth = (
        Smooth.with_prior(sizes + np.array([np.mean(shifts.mean(axis=0) ** 2), 0, 0]), 1e6, 0.1),
        Smooth.with_prior(sizes + changing / 2, 30.0, 2.0),
        Smooth.with_prior((sizes + changing) / 30, 1e-2, 0.1),
    )
    screen = DriftingScreen.with_prior(scatter * left, usual_speed)
    return NightModel(errors, screen, smooth, tuple(waves))


def _with_best_drift(blocks: list[Block], model: NightModel) -> NightModel:
    """Try drifts of many speeds and headings, on the blocks that follow neighbours step by step."""
    angles = np.arange(10) * np.pi / 5
    velocities = [
        speed * np.array([np.cos(angle + 0.3 * ring), np.sin(angle + 0.3 * ring)])
        for ring, speed in enumerate(_SPEEDS)
        for angle in angles
    ]
    # A screen at rest fits a drifting one by forgetting quickly, which would hide every peak.
    screen = with_parameter(model.screen, -1, max(model.screen.theta[-1], 1.5))
    trials = [replace(model, screen=screen.moving_at(v)) for v in (screen.velocity, *velocities)]
    best = sorted(trials, key=lambda trial: -log_likelihood(blocks[0:3:2], trial))[:4]
    return max([model, *best], key=lambda trial: log_likelihood(blocks, trial))


def _drift_covariance(blocks: list[Block], model: NightModel, information: Floats) -> Floats:
    """Give the covariance of the drift, allowing for blocks that share sightings and eddies."""
    from scipy.linalg import block_diag

    rows = np.concatenate([block.data.row for block in blocks])
    repeats = 2 * len(rows) / len(np.unique(rows))
    precision = information / repeats + block_diag(*(p.prior_precision for p in model.parts))
    end = len(model.errors.theta) + len(model.screen.theta) - 1
    return np.asarray(np.linalg.inv(precision)[end - 2 : end, end - 2 : end])
