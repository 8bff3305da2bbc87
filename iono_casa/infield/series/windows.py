"""Cut the times into windows that each have one model, and choose the times to store.

A single time is one window. Every threshold here is set by hand.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.progress import progress
from iono_casa.infield.gp.data import Data, Points, mean_variance
from iono_casa.infield.gp.learn import FEWEST_SOURCES, Learned, Learner
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import scatter_about_neighbours

# The most times with one model. Fewer follow a changing wind, but learn each model less well. The
# smoother's memory grows with this too.
_WINDOW_TIMES = 80
# The most extra times in one gap, and in one window. Each costs as much as a snapshot.
_MOST_IN_A_GAP, _MOST_IN_A_WINDOW = 7, 40
# The gain, in nats, that shows snapshots to inform one another. Unrelated ones reach a few.
_RELATED = 15.0
# The gain that a snapshot's own parameters must bring over the shared ones. Chance gives about 6.
_OWN_WEATHER = 12.0
# A time is odd if its scatter about neighbours has this many times the usual variance, or the root
# of that in an unrelated run. Chance gives a factor of 1.4 with 40 sources.
_ROUGHER = 5.0
# The usual times of an unrelated run that are tried alone. Each costs a separate fit.
_PROBES = 2


@dataclass(frozen=True, eq=False)
class Run:
    """A run of times, and what was learned of them.

    Attributes
    ----------
    slots
        Their numbers among the stored times.
    learned, related
        Their model, and whether they inform one another.
    alone
        The models of those that have a weather of their own, by slot.
    """

    slots: range
    learned: Learned
    related: bool
    alone: dict[int, Learned]


@dataclass(frozen=True, eq=False)
class Windows:
    """The stored `times`, which are the snapshots' and some in gaps, and the `runs` of them."""

    times: Floats
    runs: list[Run]

    @cached_property
    def each(self) -> list[tuple[list[int], Learned]]:
        """Each window: the slots that have one model, and that model."""
        shared = [([k for k in run.slots if k not in run.alone], run.learned) for run in self.runs]
        alone = [([slot], own) for run in self.runs for slot, own in run.alone.items()]
        return [window for window in shared if window[0]] + alone

    @property
    def overall(self) -> Learned:
        """The model whose static terms serve all the windows: that of the middle run."""
        return self.runs[len(self.runs) // 2].learned

    @cached_property
    def data(self) -> Data:
        """All the sightings, with the outliers' weights of their windows."""
        data = Data.join([learned.data[rows] for learned, rows in self._pieces])
        # Windows judge a source apart. It has one offset, so the harshest judgement stands.
        source = data.sources[1]
        order = np.lexsort((data.source_covariance[:, 0], source))
        harshest = order[np.cumsum(np.bincount(source)) - 1]
        return replace(data, source_covariance=data.source_covariance[harshest[source]])

    @property
    def inflation(self) -> Floats:
        """The factor by which each sighting's variance grew as an outlier."""
        return np.concatenate([learned.inflation[rows] for learned, rows in self._pieces])

    @cached_property
    def _pieces(self) -> list[tuple[Learned, slice]]:
        """For each slot, its model and its rows among that model's data."""
        models = [run.alone.get(slot, run.learned) for run in self.runs for slot in run.slots]
        return [
            (one, one.data.rows_within(t, t)) for one, t in zip(models, self.times, strict=True)
        ]


def learn_windows(
    data: Data,
    times: Floats,
    learn: Callable[[Data], Learned],
    learn_alone: Callable[[Data, Model], Learned],
    earlier: tuple[Windows, Learner] | None = None,
) -> Windows:
    """Learn a model for each run of the `times`, which may include some without sightings.

    `learn` learns from a run. `learn_alone` learns from one time of it, given the run's model.
    `earlier` has the windows of an earlier fit to the same times, and the learner to refine them.
    """
    parts = [data[rows] for rows in data.runs(_WINDOW_TIMES)]
    starts = earlier[0].runs if earlier and len(earlier[0].runs) == len(parts) else []
    edges = [0, *np.searchsorted(times, [part.times[0] for part in parts[1:]]), len(times)]
    stored, runs = np.zeros(0), []
    for number, part in enumerate(progress(parts, "learning the model")):
        if earlier and starts and starts[number].learned.name == "field":
            learned = earlier[1].refine(part, starts[number].learned.full)
        else:
            learned = learn(part)
        related, own = _is_related(learned), times[edges[number] : edges[number + 1] + 1]
        own = _with_extra_times(own, learned) if related else own
        first, stored = len(stored), np.r_[stored, own[: None if part is parts[-1] else -1]]
        alone = _own_weather(part, learned, related, learn_alone)
        slots = {int(np.searchsorted(stored, one.data.times[0])): one for one in alone}
        runs.append(Run(range(first, len(stored)), learned, related, slots))
    return Windows(stored, runs)


def _is_related(learned: Learned) -> bool:
    if len(learned.data.times) == 1:
        return False
    likelihood, apart = MarginalLikelihood(learned.data, max_blocks=12), learned.full.forgetful()
    return _log_likelihood(likelihood, learned.full) > _log_likelihood(likelihood, apart) + _RELATED


def _log_likelihood(likelihood: MarginalLikelihood, model: Model) -> float:
    return likelihood.log_p(model) - sum(part.log_prior for part in model.parts)


def _own_weather(
    data: Data, shared: Learned, related: bool, learn_alone: Callable[[Data, Model], Learned]
) -> list[Learned]:
    """Give a model of its own to each time of a run that the `shared` one suits badly.

    Those that are far rougher than the rest are tried. If the times are not `related`, so are the
    far calmer ones and a few others, and then all of them if one of those few gains.
    """
    data = replace(data, source_covariance=shared.data.source_covariance)
    parts = [data[rows] for rows in data.runs(1)]
    parts = [part for part in parts if part.catalogued.sum() >= 2 * FEWEST_SOURCES["field"]]
    if len(data.times) == 1 or not parts:
        return []

    def tried(some: list[Data]) -> list[Learned]:
        found = []
        for part in some:
            own = learn_alone(part, shared.full)
            likelihood = MarginalLikelihood(own.data, max_blocks=16)
            gain = _log_likelihood(likelihood, own.full) - _log_likelihood(likelihood, shared.full)
            found += [own] * (gain > _OWN_WEATHER)
        return found

    roughness = np.log([scatter_about_neighbours(part) + 1e-12 for part in parts])
    roughness -= np.median(roughness)
    is_odd = (roughness if related else 2 * abs(roughness)) > np.log(_ROUGHER)
    odd = [part for part, one in zip(parts, is_odd, strict=True) if one]
    usual = [] if related else [part for part in parts if part not in odd]
    probes = usual[len(usual) // 4 :: len(usual) // _PROBES + 1]
    gained = tried(probes)
    return gained + tried(odd + [part for part in usual if gained and part not in probes])


def _with_extra_times(times: Floats, learned: Learned) -> Floats:
    """Add times within the intervals, for a solution to follow the field through them.

    An interval is divided while that makes the wander from the drift much smaller, which it does
    for waves, or while the pattern moves by over a quarter of the field's radius.
    """
    model, counts = learned.full, []
    noise_arcsec = float(np.median(mean_variance(model.noise.independent(learned.data)))) ** 0.5
    velocity = best_velocity(model)
    for interval in np.diff(times):
        pieces = 1
        while pieces <= _MOST_IN_A_GAP and interval / pieces < 200:
            whole, half = (wander_arcsec(model, velocity, interval / pieces / k)[0] for k in (1, 2))
            moves_far = np.hypot(*velocity) * interval > pieces / 4
            # Halving an interval takes a random walk's wander to 0.71, and a wave's to 0.25.
            if not (interval / pieces > 1.6 or moves_far or noise_arcsec < whole > 1.9 * half):
                break
            pieces *= 2
        counts.append(pieces - 1)
    while sum(counts) > _MOST_IN_A_WINDOW:
        counts = [count // 2 if count == max(counts) else count for count in counts]
    extra = [np.linspace(times[k], times[k + 1], count + 2)[1:-1] for k, count in enumerate(counts)]
    return np.sort(np.concatenate([times, *extra]))


def best_velocity(model: Model) -> Floats:
    """Give the drift along which the field changes least in a step: a term's, or none."""
    trials = [np.zeros(2), *(term.velocity for term in model.terms if term.velocity.any())]
    wander = [wander_arcsec(model, velocity, 1.0)[0] for velocity in trials]
    best = int(np.argmin(wander))
    return trials[best if wander[best] < 0.98 * wander[0] else 0]


def wander_arcsec(
    model: Model, velocity: Floats, interval: float, shares: Floats | tuple[float] = (0.5,)
) -> Floats:
    """Give the radial rms by which the field differs from a blend of those at an interval's ends.

    It is given at each of the `shares` of the way, for a blend that is carried along at `velocity`.
    """
    along = np.r_[0, 1, shares]
    times = (along - 0.5) * interval
    points = replace(Points.at(np.outer(times, velocity), 0.01), time=times)
    matrix = model.where(lambda term: not term.is_static).covariance(points, points)
    weights = np.c_[along[2:] - 1, -along[2:], np.eye(len(shares))]
    squares = np.sum(weights @ (matrix[0, :, 0] + matrix[1, :, 1]) * weights, axis=1)
    return np.asarray(np.sqrt(np.maximum(squares, 0)))
