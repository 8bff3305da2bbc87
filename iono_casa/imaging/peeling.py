"""Fit one compact source to the visibilities of one interval, wherever on the sky it is.

With u and v about the source in cycles a beam, x the log of the frequency over the band's, s the
square of the band's wavelength ratio and t the time, from -1/2 to 1/2 across the interval,

    V = (a0 + a1 x + a2 x^2 + a3 x^3 + a4 t) exp(q . (uu, uv, vv)) exp(2 pi i (u, v) . d),
    d = d0 + d1 (s - 1) + d2 s t.

The first factor is a spectrum, which the primary beam's sidelobes may take through zero. The second
is a size, or the smearing of a distant source. d is its apparent place, which drifts.

The screen also curves across the array. Where the data plainly show that, each antenna gets a phase
of its own as well, in proportion to the wavelength.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.formats.ms.columns import Complexes
from iono_casa.imaging.store import Samples

_FLUX, _SIZE, _PLACE = slice(0, 5), slice(5, 8), slice(8, 14)
# A source is looked for in a patch of this many pixels of a quarter of the beam, and at less of an
# advantage the more beams it is from where it was expected.
_PATCH, _PIXEL_BEAMS, _EXPECTED_BEAMS = 96, 0.25, 6.0
# A fit ends when a step takes out less than this share of what is left.
_MOST_STEPS, _SETTLED = 12, 1e-3
# Steps are damped by this share of the source's power, which holds terms that the data lack at 0.
_DAMPING = 1e-6
# Antennas' phases are kept if they take out this many times what they would of noise. They would
# take as much from the faint sources of the image.
_OVER_CHANCE, _PHASE_STEPS = 3.0, 2
# The size may not raise a visibility on an unfitted baseline by more than e to this power.
_MOST_GROWTH = 0.2


@dataclass(frozen=True, eq=False)
class Peeler:
    """What all fits in one track share: its phase centre, beam and frequency."""

    centre: Floats
    beam_rad: float
    frequency_hz: float

    def fit(
        self, xyz: Floats, samples: Samples, allowed: Callable[[Floats], Bools] | None = None
    ) -> PeeledSource:
        """Fit the source near `xyz`. `allowed` says at which directions its peak may be."""
        time_s, length_s = float(samples.times_s.mean()), float(np.ptp(samples.times_s)) or np.inf
        source = PeeledSource(self, xyz, time_s, length_s, np.zeros(14))
        terms = _Terms(source, samples)
        values, weights = samples.values * np.conj(terms.fringe), samples.weights.astype(float)
        weights /= weights.sum()
        best = source.parameters
        best[:] = max(_starts(source, terms, values, weights, allowed), key=lambda one: one[0])
        left = float(weights @ np.abs(values - terms.values(best)) ** 2)
        for _ in range(_MOST_STEPS):
            step = terms.step(best, values, weights)
            for share in (1, 0.3, 0.1):
                new = float(weights @ np.abs(values - terms.values(best + share * step)) ** 2)
                if new < left:
                    best += share * step
                    break
            if not new < (1 - _SETTLED) * left:
                break
            left = new
        return source


@dataclass(frozen=True, eq=False)
class PeeledSource:
    """A source near `xyz` in the interval about `time_s`, as the module's 14 `parameters`."""

    peeler: Peeler
    xyz: Floats
    time_s: float
    length_s: float
    parameters: Floats
    phases: Floats | None = None
    """The further phase of each antenna at the band's frequency, in radians."""

    @property
    def flux_jy(self) -> float:
        """The apparent flux at the band's frequency."""
        return float(self.parameters[0])

    @property
    def apparent(self) -> Floats:
        """The direction in which it appeared at the band's frequency."""
        return self.moved(self.parameters[_PLACE][:2])

    def moved(self, beams: Floats) -> Floats:
        """Give the directions that are so many beams east and north of `xyz`."""
        return sphere.unit(self.xyz + beams * self.peeler.beam_rad @ sphere.east_north(self.xyz))

    def visibilities(self, samples: Samples) -> Complexes:
        """Give what the source adds to these samples."""
        terms = _Terms(self, samples)
        values = terms.values(self.parameters) * terms.fringe
        if self.phases is not None:
            # An antenna that the fit did not see has the last phase, which is 0.
            first, second = self.phases[np.minimum(samples.antennas, len(self.phases) - 1)].T
            values *= _turned((first - second) * np.sqrt(terms.scale))
        return np.asarray(values, np.complex64)

    def with_antenna_phases(self, samples: Samples) -> PeeledSource:
        """Fit a phase to each antenna, or give the source as it is if they would only fit noise."""
        weights, count = samples.weights.astype(float), int(samples.antennas.max()) + 2
        ratio = self.peeler.frequency_hz / samples.frequencies_hz
        (first, second), source = samples.antennas.T, replace(self, phases=np.zeros(count))
        seen = self.visibilities(samples)
        before = left = float(weights @ np.abs(samples.values - seen) ** 2)
        links = np.bincount(first * count + second, weights * np.abs(seen * ratio) ** 2, count**2)
        links = links.reshape(count, count) + links.reshape(count, count).T
        normal = np.diag(links.sum(axis=1) + _DAMPING * links.sum() / count + 1e-30) - links
        for _ in range(_PHASE_STEPS):
            pulls = weights * ratio * (samples.values * np.conj(seen)).imag
            pull = np.bincount(first, pulls, count) - np.bincount(second, pulls, count)
            source = replace(source, phases=source.phases + np.linalg.solve(normal, pull))
            seen = source.visibilities(samples)
            left = float(weights @ np.abs(samples.values - seen) ** 2)
        # Channels share their sidelobes, so each baseline counts as one complex number.
        by_chance = int(links.any(axis=1).sum()) / max(int(np.count_nonzero(links)), 1)
        return source if left < (1 - _OVER_CHANCE * by_chance) * before else self


class _Terms:
    """The factors of the parameters at each sample, as arrays [term, sample]."""

    def __init__(self, source: PeeledSource, samples: Samples) -> None:
        peeler = source.peeler
        axes = np.vstack([sphere.east_north(peeler.centre), peeler.centre])
        self.fringe = _turned(2 * np.pi * (samples.uvw @ (axes @ (source.xyz - peeler.centre)) % 1))
        self.uv = uv = sphere.east_north(source.xyz) @ axes.T @ samples.uvw.T * peeler.beam_rad
        x = np.log(samples.frequencies_hz / peeler.frequency_hz)
        t = np.clip((samples.times_s - source.time_s) / source.length_s, -1, 1)
        self.scale = s = np.exp(-2 * x)
        self.flux = np.stack([np.ones_like(x), x, x * x, x * x * x, t])
        self.size = uv[[0, 0, 1]] * uv[[0, 1, 1]]
        self.place = 2 * np.pi * np.vstack([uv, uv * (s - 1), uv * (s * t)])

    def shape(self, parameters: Floats) -> Complexes:
        """Give the visibilities of unit flux, about the source's direction."""
        size = np.exp(np.minimum(parameters[_SIZE] @ self.size, _MOST_GROWTH))
        return np.asarray(size * _turned(parameters[_PLACE] @ self.place))

    def values(self, parameters: Floats) -> Complexes:
        """Give the visibilities, about the source's direction."""
        return np.asarray(parameters[_FLUX] @ self.flux * self.shape(parameters))

    def step(self, parameters: Floats, values: Complexes, weights: Floats) -> Floats:
        """Give a step of Gauss and Newton's. Amplitude and phase do not mix in it."""
        shape, flux = self.shape(parameters), parameters[_FLUX] @ self.flux
        left = (values - flux * shape) * np.conj(shape) * weights
        weights, steps = weights * np.abs(shape) ** 2, []
        power = float(weights @ flux**2) + 1e-30
        for slopes, part, units in (
            (np.vstack([self.flux, self.size * flux]), left.real, np.repeat([1, power], (5, 3))),
            (self.place * flux, left.imag, np.full(6, power)),
        ):
            normal = slopes * weights @ slopes.T + _DAMPING * np.diag(units)
            steps.append(np.linalg.solve(normal, slopes @ part))
        return np.concatenate(steps)


def _turned(phases: Floats) -> Complexes:
    single = phases.astype(np.float32)  # its sine is several times faster
    return np.asarray(np.cos(single) + 1j * np.sin(single))


def _starts(
    source: PeeledSource,
    terms: _Terms,
    values: Complexes,
    weights: Floats,
    allowed: Callable[[Floats], Bools] | None,
) -> list[Floats]:
    """Give first guesses: at the peak of the whole band, and through those of its two halves."""
    from ducc0.wgridder import vis2dirty

    steps = (np.arange(_PATCH) - _PATCH // 2) * _PIXEL_BEAMS
    places = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
    prior = np.exp(-sphere.dot(places, places) / (2 * _EXPECTED_BEAMS**2))
    if allowed is not None:
        prior *= allowed(source.moved(places))
    is_low = terms.scale > (terms.scale.min() + terms.scale.max()) / 2
    halves = [half for half in (is_low, ~is_low) if half.any()]
    patches = [
        prior
        * vis2dirty(
            uvw=np.c_[-terms.uv.T[half], np.zeros(half.sum())],
            freq=np.array([LIGHT_M_S]),
            vis=(values * weights)[half, None].astype(np.complex64),
            npix_x=_PATCH,
            npix_y=_PATCH,
            pixsize_x=_PIXEL_BEAMS,
            pixsize_y=_PIXEL_BEAMS,
            epsilon=1e-2,
            do_wgridding=False,
        ).ravel()
        for half in halves
    ]
    starts = np.zeros((len(halves), 14))
    starts[0, 8:10] = places[np.argmax(np.sum(patches, axis=0))]
    if len(halves) == 2:
        low, high = (places[patch.argmax()] for patch in patches)
        more, less = (np.average(terms.scale[half], weights=weights[half]) for half in halves)
        slope = (low - high) / (more - less)
        starts[1, 8:12] = *(low - slope * (more - 1)), *slope
    for start in starts:
        start[0] = weights @ (values * np.conj(terms.shape(start))).real
    return list(starts)
