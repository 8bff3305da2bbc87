"""Learn the model of a stretch of the night: its drift, decay, waves and noise.

Every threshold here is set by hand. Those on the likelihood are in nats.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import diagonal_precision
from iono_casa.infield.night.components import DriftingScreen, MovingWave, Smooth, with_parameter
from iono_casa.infield.night.likelihood import Block, log_likelihood, maximise, sample_blocks
from iono_casa.infield.night.model import NightData, NightModel, SightingErrors
from iono_casa.infield.night.periodogram import Periodogram

# Blocks in the early and the last steps. More give surer parameters, and take longer.
_BLOCKS_TO_EXPLORE, _BLOCKS_TO_FINISH = 6, 18
# The speeds that are tried, in field radii a step. The optimiser finds those between.
_SPEEDS = (0.02, 0.05, 0.1, 0.18, 0.3, 0.5)
# The gain, over the exploring blocks, that a wave must bring, and one that may be only an eddy.
_WAVE_PENALTY, _EDDY_PENALTY = 8.0, 25.0
# The gain that a gradual screen must bring, since it is slower and states smaller errors.
_GRADUAL_PENALTY = 2.0
# The gain that shows snapshots to inform one another. Unrelated ones reach a few nats by chance.
_RELATED = 15.0
# Up to this many sources say little of the structure between them.
_FEW_SOURCES = 4
# Among fewer sources many drifts fit, and the error of one does not cover the others.
_FEWEST_FOR_A_DRIFT = 8
# The error that the model's own shape gives the drift, as a share of it. Seen in simulations.
_DRIFT_FLOOR = 0.025
# A log τ at which nothing is left after one step.
_FORGETFUL = -6.0


@dataclass(frozen=True)
class UsualNight:
    """The wind in field radii a step, and the structure's variance per axis, or 0 if unknown."""

    speed: float
    variance: float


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


def learn_night(data: NightData, usual: UsualNight, start: NightModel | None) -> LearnedNight:
    """Learn from these sightings, afresh or from the model `start` of the same ones."""
    blocks = sample_blocks(data, _BLOCKS_TO_FINISH)
    model = start or _explored(data, blocks[:_BLOCKS_TO_EXPLORE], usual)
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
    moving &= len(np.unique(data.source)) >= _FEWEST_FOR_A_DRIFT
    return LearnedNight(model, _drift_covariance(blocks, model, information), related, moving)


def _explored(data: NightData, blocks: list[Block], usual: UsualNight) -> NightModel:
    """Find the waves and the drift, at which the likelihood has many peaks."""
    periodogram = Periodogram(data)
    model = _initial(data, usual, *periodogram.strongest())
    model = maximise(blocks := _reweighted(blocks, model), model, 2)[0]
    model = _with_best_drift(blocks := _reweighted(blocks, model), model)
    model = maximise(blocks, model, 4)[0]
    blocks, span = _reweighted(blocks, model), float(np.ptp(data.times[data.epoch]))
    kept = [wave for wave in model.waves if not _is_eddy(wave, model.screen, span)]
    added = periodogram.outstanding(kept, model.screen.velocity)
    if added or len(kept) < len(model.waves):
        trial = maximise(blocks, replace(model, waves=(*kept, *added)), 4)[0]
        model = max(model, trial, key=lambda one: _penalised(blocks, one, span))
    for wave in model.waves:
        without = replace(model, waves=tuple(one for one in model.waves if one is not wave))
        model = max(model, without, key=lambda one: _penalised(blocks, one, span))
    return _with_best_decay(blocks, model, span)


def _penalised(blocks: list[Block], model: NightModel, span: float) -> float:
    """Give the log likelihood, less a penalty for each wave and for a gradual screen."""
    eddies = [_is_eddy(wave, model.screen, span) for wave in model.waves]
    penalty = sum(_EDDY_PENALTY if eddy else _WAVE_PENALTY for eddy in eddies)
    penalty += _GRADUAL_PENALTY * model.screen.gradual
    return log_likelihood(blocks, model) - penalty


def _is_eddy(wave: MovingWave, screen: DriftingScreen, span: float) -> bool:
    """Tell whether a wave is short-lived, or keeps pace with the drift over `span` steps."""
    slip = abs(wave.rate - wave.wavevector @ screen.velocity)
    return bool(wave.decay_steps < min(span / 2, 15) or slip < 4 / span + 1 / screen.decay_steps)


def _reweighted(blocks: list[Block], model: NightModel) -> list[Block]:
    return [block.reweighted(model) for block in blocks]


def _initial(
    data: NightData, usual: UsualNight, waves: list[MovingWave], left: float
) -> NightModel:
    """Build a first model, from robust sizes of the offsets and the share `left` by the waves."""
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
    sizes = scatter * left * np.array([0.1, 0.05, 0.01])
    changing = np.array([np.mean(shifts.var(axis=0)) * left, 0, 0])
    smooth = (
        Smooth.with_prior(sizes + np.array([np.mean(shifts.mean(axis=0) ** 2), 0, 0]), 1e6, 0.1),
        Smooth.with_prior(sizes + changing / 2, 30.0, 2.0),
        Smooth.with_prior((sizes + changing) / 30, 1e-2, 0.1),
    )
    # A few sources cannot show the structure, so it is taken to be at least that of a usual night.
    unknown = min((_FEW_SOURCES / len(np.unique(data.source))) ** 4, 1) * usual.variance
    structure = max(scatter * left, unknown)
    screen = DriftingScreen.with_prior(structure, usual.speed)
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


def _with_best_decay(blocks: list[Block], model: NightModel, span: float) -> NightModel:
    """Let the screen change gradually, if that is likelier than by random kicks."""
    gradual, now = replace(model.screen, gradual=True), model.screen.theta[-1]
    trials = [replace(model, screen=with_parameter(gradual, -1, now - k)) for k in (0, 0.6, 1.2)]
    values = [log_likelihood(blocks, trial) for trial in trials]
    if max(values) < log_likelihood(blocks, model) - 15:
        return model
    pair = [maximise(blocks, one, 2)[0] for one in (model, trials[int(np.argmax(values))])]
    return max(pair, key=lambda one: _penalised(blocks, one, span))


def _drift_covariance(blocks: list[Block], model: NightModel, information: Floats) -> Floats:
    """Give the covariance of the drift, allowing for blocks that share sightings and eddies."""
    rows = np.concatenate([block.data.row for block in blocks])
    repeats = 2 * len(rows) / len(np.unique(rows))
    precision = information / repeats + block_diag(*(p.prior_precision for p in model.parts))
    end = len(model.errors.theta) + len(model.screen.theta) - 1
    floor = np.sum((_DRIFT_FLOOR * model.screen.velocity) ** 2) * np.eye(2)
    return np.asarray(np.linalg.inv(precision)[end - 2 : end, end - 2 : end] + floor)
