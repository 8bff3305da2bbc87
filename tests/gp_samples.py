"""Small models and data drawn from them, on which the Gaussian process's algebra is checked."""

from dataclasses import replace

import numpy as np

from iono_casa.infield.gp.data import IDENTITY, Data, Points
from iono_casa.infield.gp.noise import Noise
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.terms import Ducts, FreeForm, Linear, Turbulence, Wave

CHANGING = Linear, Turbulence, FreeForm, Wave, Ducts
NOISE = Noise.of(
    **{
        f"log_variance_{name}": Prior(np.log(weight), 1)
        for name, weight in {
            "floor": 1,
            "stated": 1,
            "beam": 0.3,
            "reference": 0.5,
            "own": 1,
            "own_spectral": 0.5,
        }.items()
    }
)


def moving(term, gradual=False):
    """The term with a lifetime of four steps, and such motion as its kind has."""
    drift = {"drift_x": Prior(0.08, 1), "drift_y": Prior(-0.05, 1)}
    rate = {"rate": Prior(0.07, 1)}
    motion = {Turbulence: drift, Wave: rate, Ducts: rate}.get(type(term), {})
    return replace(term.evolving(Prior(np.log(4), 1), **motion), gradual=gradual)


def scattered(count, seed=0):
    return Points.at(np.random.default_rng(seed).uniform(-0.7, 0.7, (count, 2)), 0.1)


def sightings(sources, times):
    """Points and source numbers in two bands and some facets, with a tenth of them missing."""
    rng, times = np.random.default_rng(1), np.array(times, float)
    epoch, band, source = np.nonzero(rng.random((len(times), 2, sources)) < 0.9)
    points = Points.at(scattered(sources).xy[source], 0.3, 1 - 0.6 * band, 1, times[epoch])
    return replace(points, measured=True, facet=source % 5 - 1), source


def drawn(model, points, source=None):
    rng, count = np.random.default_rng(2), len(points)
    source = np.arange(count) if source is None else source
    terms = (rng.uniform(1, 2, (count, 4, 3)) * [1, 0.3, 1])[source]
    terms[:, 0] = IDENTITY
    data = replace(Data.of(points, np.zeros((count, 2)), terms), source=source)
    offsets = model.factor(data) @ rng.normal(size=2 * count)
    return replace(data, offsets=offsets.reshape(2, -1).T)
