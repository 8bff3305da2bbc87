"""Search for what an optimiser cannot find from afar: the drift, waves and ducts.

Each is tried beside the model that lacks it, and kept only if the evidence asks for it. Every
threshold here is set by hand. Those on the log posterior are in nats.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import Data, mean_variance
from iono_casa.infield.gp.likelihood import MarginalLikelihood, Scored
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import from_neighbours
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.periodogram import Periodogram
from iono_casa.infield.gp.terms import Ducts, FreeForm, Term, Turbulence, Wave

Zenith = Callable[[], Floats | None]
"""Gives IGRF's magnetic zenith in the frame of `Points.on_sphere`, or None if it is unknown."""

# The gain that an added term must bring. A wave needs more, being the best of a search, and more
# still if it may be only an eddy. A gradual screen is slower, and states smaller errors.
_SECOND_SCREEN_PENALTY, _GRADUAL_PENALTY = 3.0, 2.0
_WAVE_PENALTY, _EDDY_PENALTY, _DUCT_PENALTY = 7.0, 25.0, 7.0
# The loss past which the data contradict IGRF's point: three sigma in two dimensions.
_CONTRADICTED = 6.0
# A wave that may be an eddy is tried only if it has this share of all the structure's variance.
_LEAST_EDDY = 0.1
# A trial is dropped if a few steps leave it this far behind, or twice as far for ducts, whose
# lines take more steps to settle.
_HOPELESS = 10.0
# From this many times on, a wave shows by its own motion.
_WAVE_TIMES = 4
# The speeds that are tried, in field radii a step. The optimiser finds those between.
_SPEEDS = (0.02, 0.05, 0.1, 0.18, 0.3, 0.5)
# The widths of ducts that are tried, in field radii.
_DUCT_WIDTHS = (0.02, 0.06, 0.2)
# Ducts are tried if the variance of the offsets along the best lines is under this share of the
# mean of both axes. Turbulence gave 0.75 to 0.95 in simulations, and the real MWA ducts 0.3.
_ALIGNED = 0.7
# Of the likelihood's blocks, these hold neighbours in space, and so show fine structure and drift.
_NEIGHBOURS = slice(0, 3, 2)


def screen_of(model: Model) -> Turbulence:
    """Return the model's first screen."""
    return model.all_of(Turbulence)[0]


def is_eddy(wave: Wave, screen: Turbulence, data: Data) -> bool:
    """Tell whether a wave of a series is short-lived, or keeps pace with the screen's drift."""
    if len(data.times) < _WAVE_TIMES or "rate" not in wave.names:
        return False
    span, slip = float(np.ptp(data.times)), abs(wave["rate"] - wave.wavevector @ screen.velocity)
    return bool(wave.lifetime < min(span / 2, 15) or slip < 4 / span + 1 / screen.lifetime)


def with_best_motion(likelihood: MarginalLikelihood, model: Model, term: Term) -> Model:
    """Try many speeds and headings for a term that moves."""
    if "drift_x" in term.names:
        turns = np.exp(1j * (np.arange(10) * np.pi / 5 + 0.3 * np.arange(len(_SPEEDS))[:, None]))
        drifts = (np.array(_SPEEDS)[:, None] * turns).ravel()
        motions = [{"drift_x": drift.real, "drift_y": drift.imag} for drift in drifts]
    elif "rate" in term.names:
        motions = [
            {"rate": rate} for rate in np.outer(np.geomspace(0.01, 0.5, 12), [-1, 1]).ravel()
        ]
    else:
        return model
    # A term at rest fits a moving pattern by forgetting quickly, which would hide every peak.
    lasting = term.updated(log_lifetime=max(term["log_lifetime"], 1.5))
    trials = [model.replacing(term, lasting.updated(**motion)) for motion in ({}, *motions)]
    best = sorted(trials, key=lambda trial: -likelihood.log_p(trial, _NEIGHBOURS))[:4]
    return max([model, *best], key=likelihood.log_p)


class Search:
    """The search for further terms, from the best model without them, `plain`."""

    def __init__(self, likelihood: MarginalLikelihood, data: Data, plain: Scored) -> None:
        self._likelihood, self._data, self._plain = likelihood, data, plain
        self._screen = screen_of(plain.model)
        noise = plain.model.noise.covariance(data) + data.outlier_covariance
        self._noise = mean_variance(noise + data.source_covariance * data.catalogued[:, None])
        self._periodogram = Periodogram(data, self._noise, changes=len(data.times) >= _WAVE_TIMES)
        self._span = float(np.ptp(data.times))

    def best(self) -> Scored:
        """Return the model whose log posterior is highest after the penalties."""
        best = self._plain
        for trial in (self._with_ducts, self._with_waves, self._with_second_screen):
            if (start := trial(best)) is not None:
                best = self._better(best, start)
        return self._in_time(best) if self._span else best

    def _merit(self, found: Scored) -> float:
        return found.log_p - self._penalty(found.model)

    def _penalty(self, model: Model) -> float:
        screen = screen_of(model)
        total = _SECOND_SCREEN_PENALTY * (len(model.all_of(Turbulence)) - 1)
        total += _GRADUAL_PENALTY * screen.gradual + _DUCT_PENALTY * len(model.all_of(Ducts))
        eddies = [is_eddy(wave, screen, self._data) for wave in model.all_of(Wave)]
        return total + sum(_EDDY_PENALTY if eddy else _WAVE_PENALTY for eddy in eddies)

    def _better(self, best: Scored, start: Model, steps: int = 12) -> Scored:
        """Optimise a trial for as long as it may win, and return the winner."""
        trial = self._likelihood.maximise(start, 3)
        if trial.log_p > best.log_p - _HOPELESS * (1 + len(start.all_of(Ducts))):
            trial = self._likelihood.maximise(trial, steps)
        return max(best, trial, key=self._merit)

    def _over_background(self, share: float, *added: Term) -> Model:
        """Add terms to the plain model, whose structure is cut to a `share` of its variance."""
        screen, model = self._screen, self._plain.model
        start = float(screen.spectrum[1].sum()) * share / 4
        model = model.replacing(
            screen, screen.as_background(screen.expected_variance * share, start)
        )
        for term in model.all_of(FreeForm):
            model = model if term.fixed else model.replacing(term, term.scaled(share))
        # A new term of a single time lasts as long as the screen does.
        return model.replacing(
            None, *(replace(t, given_lifetime=screen.given_lifetime) for t in added)
        )

    def _with_waves(self, best: Scored) -> Model | None:
        searches = [self._periodogram]
        if len(self._data.times) >= _WAVE_TIMES:  # that one passes over waves that hardly move
            searches.append(Periodogram(self._data, self._noise))
        found = (search.strongest() for search in searches)
        trials = [self._over_background(left, *waves) for waves, left in found if waves]
        if not trials or not self._span:
            return trials[0] if trials else None
        trials = [self._without_eddies(trial) for trial in trials]
        model = max((self._likelihood.maximise(one, 2) for one in trials), key=self._merit).model
        # The waves had misled the drift.
        return self._without_eddies(with_best_motion(self._likelihood, model, screen_of(model)))

    def _without_eddies(self, model: Model) -> Model:
        """Drop the waves that are only the larger eddies of a screen, which can hold them."""
        screen, least = screen_of(model), _LEAST_EDDY * 2 * self._screen.spectrum[1].sum()
        weak = [wave for wave in model.all_of(Wave) if np.exp(wave["log_variance"]) < least]
        return model.where(
            lambda term: term not in [w for w in weak if is_eddy(w, screen, self._data)]
        )

    def _with_second_screen(self, best: Scored) -> Model | None:
        # One screen has one shape, so long structures would hide any round turbulence.
        if self._screen.elongation < 3 or best.log_p > self._plain.log_p + 4 * _HOPELESS:
            return None
        faint = float(np.median(self._noise)) / 3
        return self._plain.model.replacing(None, self._screen.as_background(faint, faint))

    def _with_ducts(self, best: Scored) -> Model | None:
        point, along = _meeting_point(self._data)
        if along > _ALIGNED:
            return None
        variance, trials = 2 * float(self._screen.spectrum[1].sum()) * (1 - along), []
        for width in _DUCT_WIDTHS:
            ducts = Ducts.with_prior(variance, point, self._data.points.radius, width)
            if self._span:
                lifetime = Prior(3.0, width=3.0, start=1.5, max_step=1.5)
                ducts = ducts.evolving(lifetime, rate=Prior(0.0, width=0.5, max_step=0.02))
            trials.append(self._over_background(max(along, 0.05), ducts))
        model = max(trials, key=lambda trial: self._likelihood.log_p(trial, _NEIGHBOURS))
        return with_best_motion(self._likelihood, model, model.all_of(Ducts)[0])

    def _in_time(self, best: Scored) -> Scored:
        """Sort the waves from the eddies, and let the screen change gradually if it does."""
        model, screen = best.model, screen_of(best.model)
        waves = model.all_of(Wave)
        kept = [
            wave for wave in waves if "rate" in wave.names and not is_eddy(wave, screen, self._data)
        ]
        added = self._periodogram.outstanding(kept, screen.velocity)
        if added or len(kept) < len(waves):
            others = model.where(lambda term: not isinstance(term, Wave))
            trial = self._without_eddies(others.replacing(None, *kept, *added))
            best = best if trial.all_of(Wave) == waves else self._better(best, trial, steps=3)
        model, screen = best.model, screen_of(best.model)
        gradual, now = replace(screen, gradual=True), screen["log_lifetime"]
        trials = [
            model.replacing(screen, gradual.updated(log_lifetime=now - k)) for k in (0, 0.6, 1.2)
        ]
        log_p, trial = max(
            ((self._likelihood.log_p(t), t) for t in trials), key=lambda pair: pair[0]
        )
        return self._better(best, trial, steps=2) if log_p > best.log_p - 1.5 * _HOPELESS else best


def guided_by_igrf(likelihood: MarginalLikelihood, found: Scored, zenith: Zenith) -> Scored:
    """Give ducts the prior that they meet at IGRF's point, unless the data contradict that."""
    for ducts in found.model.all_of(Ducts):
        if (point := zenith()) is not None:
            trial = likelihood.maximise(found.model.replacing(ducts, ducts.near(point)), 4)
            return trial if trial.log_p > found.log_p - _CONTRADICTED else found
    return found


def _meeting_point(data: Data) -> tuple[Floats, float]:
    """Find the point m across whose great circles the offsets lie, and how well they do.

    Such an offset o has o·m = 0. So m minimises Σ w (o·m)², taken over what round offsets of the
    same size would give, so that noise does not pull it. That ratio, from 0 to about 1, is
    returned too. The weights w keep a few large offsets from deciding it.
    """
    data = data[:: -(-len(data) // 4000)] if len(data.times) == 1 else data[next(data.runs(8))]
    xyz, axes = data.points.on_sphere
    offsets = np.einsum("na,nak->nk", from_neighbours(data, count=40), axes)
    squares = dot(offsets, offsets)
    weights = 1 / (squares + np.percentile(squares, 75) + 1e-12)
    halves = weights * squares / 2 + 1e-12
    if_round = halves.sum() * (1 + 1e-12) * np.eye(3) - (xyz.T * halves) @ xyz
    ratios, points = eigh((offsets.T * weights) @ offsets, if_round)
    point = points[:, 0] / np.linalg.norm(points[:, 0])
    return point * np.copysign(1, point[2]), float(ratios[0])
