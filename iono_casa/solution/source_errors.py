"""Give the whole error of a corrected source: that of its centroid, and that of the correction.

Both are checked on the solution's own calibrators, each against a fit that left it out. With N a
source's noise and C the covariance of the correction, its error is taken to be a Student's t with

    covariance  k N + C
    heaviness   (k h tr N + max(h, 1 / n) tr C) / tr (k N + C)

The heaviness is one over the degrees of freedom, of which the correction alone has n. Real sources
are more often far off than Gaussian noise would have them, so k and h are learned.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import softmax

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.ellipse import log_density, squared_distance, squared_radius, variance_per_axis
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.content import SolutionData
from iono_casa.solution.mapping import SkyMapping
from iono_casa.solution.matches import MatchTable

# The grids of k and h, and their priors as a mean and a width. The priors are set by hand, and
# stand alone under `_FEWEST_FOR_A_LAW` calibrators. More than `_MOST_FOR_A_LAW` add only time.
# Matching drops the widest residuals, so they cannot show k to be much under one.
_SCALES, _HEAVINESS = np.geomspace(0.85, 8, 19), np.linspace(0.02, 0.38, 13)
_LOG_SCALE_PRIOR, _HEAVINESS_PRIOR = (0.1, 0.35), (0.08, 0.1)
_FEWEST_FOR_A_LAW, _MOST_FOR_A_LAW = 12, 1500
# The ellipses whose shares of the held-out calibrators are checked.
_CHECKED = (0.5, 0.8, 0.95)
# A prediction knows the night's weather to about a factor of two, which gives tails like these.
_PREDICTED_DOF = 4.0
# With no stated error and no fit, a centroid is good to this share of the beam, as at 6 sigma.
_BEAM_SHARE = 0.1
USUAL_BEAM_ARCSEC = 90.0
"""The size taken for a beam that is not known: that of the arrays for which this is made."""
# A row of the table is the same source if it lies within this many of its errors.
_SAME_SOURCE_SIGMAS = 3.0
# Medians and means are taken over this many similar or neighbouring calibrators.
_NEIGHBOURS = 7
# The stored field is too coarse to tell a larger leverage from one.
_MOST_LEVERAGE = 0.9
# From this many calibrators on, the places around one are typical of the gaps between them.
_FEWEST_FOR_A_RING = 8


@dataclass(frozen=True)
class Corrected:
    """Corrected sources with their errors, which are in square arcseconds, east before north.

    Attributes
    ----------
    xyz
        The true directions, shape (n, 3). That of a calibrator is from a fit that lacks it.
    centroid, field
        The covariances (n, 2, 2) of the source's own position, and of the correction.
    heaviness
        One over the degrees of freedom of the Student's t that their sum follows.
    is_calibrator
        True for a source that the solution was fitted to.
    """

    xyz: Floats
    centroid: Floats
    field: Floats
    heaviness: Floats
    is_calibrator: Bools


@dataclass(frozen=True, eq=False)
class SourceErrors:
    """A solution at one frequency and time, with what its nearest snapshot shows of errors."""

    data: SolutionData
    frequency_hz: float | None = None
    time_mjd: float | None = None

    @cached_property
    def mapping(self) -> SkyMapping:
        """The map from apparent to true directions."""
        return self.data.at(self.frequency_hz, self.time_mjd)

    @cached_property
    def rows(self) -> MatchTable:
        """The table's sources at the nearest time and frequency, with errors of noise alone."""
        rows = self.data.matches[self.data.matches["error"] > 0]
        own_hz = self.frequency_hz or self.data.observation.frequency_hz
        # The snapshots of one time may be dated up to a second apart.
        for name, wanted, slack in ("time", self.time_mjd, 1e-5), ("frequency", own_hz, 1.0):
            apart = np.abs(rows[name] - (wanted or np.nan))
            rows = rows[~(apart > np.fmin.reduce(apart, initial=np.inf) + slack)]
        if law := self.data.info.noise:
            squared = rows["error"] ** 2
            rows["error"] = np.sqrt(np.maximum(squared - law.structure_arcsec**2, squared / 10))
        return np.asarray(rows)

    @cached_property
    def pairs(self) -> MatchTable:
        """Those of `rows` that have a reference and a held-out residual, outliers too."""
        return np.asarray(self.rows[np.isfinite(self.rows["ref_ra"] + self.rows["residual_east"])])

    def corrected(self, sources: Sources, beam_arcsec: float | None = None) -> Corrected:
        """Correct measured sources. Their beam is used only if nothing else gives their errors."""
        xyz, field = self.mapping.correct(sources.xyz), self.mapping.covariance(sources.xyz)
        field, own = field / ARCSEC**2, np.zeros(len(sources), bool)
        if len(self.pairs):
            distance, row = self._tree.query(sources.xyz)
            own = distance < _SAME_SOURCE_SIGMAS * self.pairs["error"][row] * ARCSEC
            pull = sphere.combine(self._pull[row[own]], sphere.east_north(xyz[own]))
            xyz[own] = sphere.move(xyz[own], pull * ARCSEC)
            field[own] *= self._held_out_factor(row[own])[:, None, None]
        scale, heaviness = self._law
        centroid = scale * self._noise(sources, beam_arcsec)
        return Corrected(xyz, centroid, *self._with_tails(centroid, field, heaviness), own)

    def leverage(self, apparent: Floats) -> Floats:
        """Give the share of the calibrators' own variance that the correction takes on there."""
        if not len(self.pairs):
            return np.zeros(len(apparent))
        near = self._tree.query(apparent, range(1, min(_NEIGHBOURS, len(self.pairs)) + 1))[1]
        return np.asarray(np.maximum(self._leverage[near].mean(axis=1), 1 / len(self.pairs)))

    def _noise(self, sources: Sources, beam_arcsec: float | None) -> Floats:
        """Scale stated errors as the fit did. Others are those of the fit's similar sources."""
        stated, rows, law = sources.covariance, self.rows, self.data.info.noise
        if len(rows):
            least = float(rows["error"].min())
            floor, factor = (law.floor_arcsec, law.stated_factor) if law else (least, 1.0)
            stated = factor * stated + min(floor, least) ** 2 * np.eye(2)
        lacking = np.isnan(stated[:, 0, 0])
        guess = _BEAM_SHARE * (beam_arcsec or USUAL_BEAM_ARCSEC)
        errors = self._similar(sources[lacking]) if len(rows) and lacking.any() else guess
        stated[lacking] = np.multiply.outer(np.square(errors), np.eye(2))
        return stated

    def _similar(self, sources: Sources) -> Floats:
        """Give the median error of the table's sources of the nearest fluxes, or else places."""
        rows = self.rows
        tree = cKDTree(sphere.to_xyz(rows["ra"], rows["dec"]))
        distance, near = tree.query(sources.xyz, range(1, min(_NEIGHBOURS, len(rows)) + 1))
        errors = np.median(rows["error"][near], axis=1)
        ranked, known = np.sort(rows[rows["flux"] > 0], order="flux"), sources.flux_jy > 0
        if len(ranked) > 2 and np.ptp(ranked["flux"]):
            middles = np.clip(np.searchsorted(ranked["flux"], sources.flux_jy[known]), 1, None)
            around = np.minimum(middles[:, None] + [-1, 0, 1], len(ranked) - 1)
            errors[known] = np.median(ranked["error"][around], axis=1)
        return np.where(distance[:, 0] < 0.01 * ARCSEC, rows["error"][near[:, 0]], errors)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(sphere.to_xyz(self.pairs["ra"], self.pairs["dec"]))

    @cached_property
    def _own_mapping(self) -> SkyMapping:
        """The map at the frequency and time of `pairs`."""
        frequency_hz, time_mjd = np.nan_to_num(self.pairs[["frequency", "time"]][0].tolist())
        known = self.data.observation.frequency_hz
        return self.data.at((known and frequency_hz) or None, time_mjd or None)

    @cached_property
    def residuals(self) -> Floats:
        """The held-out residual of each of `pairs`, east and north in arcseconds."""
        return np.column_stack([self.pairs["residual_east"], self.pairs["residual_north"]])

    @cached_property
    def _pull(self) -> Floats:
        """How far each calibrator drew the correction toward its own reference, reversed."""
        offsets = np.column_stack([self.pairs["offset_east"], self.pairs["offset_north"]])
        fitted = self._own_mapping.offsets(self._tree.data) / ARCSEC
        return np.asarray(self.residuals - (offsets - fitted))

    @cached_property
    def _leverage(self) -> Floats:
        """The share of each held-out residual that the fit took up."""
        squared = np.maximum(sphere.dot(self.residuals, self.residuals), 1e-12)
        return np.clip(sphere.dot(self._pull, self.residuals) / squared, 0, 1)

    def _held_out_factor(self, rows: Ints) -> Floats:
        """Give the factor by which the correction's variance at calibrators grows without them.

        A Gaussian process with leverage l and noise N had the variance N l / (1 - l). A second
        estimate is that at places as far from this calibrator as its nearest neighbour is.
        """
        xyz, mapping = self._tree.data[rows], self._own_mapping
        if not len(rows):
            return np.zeros(0)
        apart = np.minimum(self._tree.query(xyz, [2])[0], self.data.main_field.circle.radius_rad)
        axes = sphere.east_north(xyz)
        ring = sphere.move(xyz[:, None], np.concatenate([axes, -axes], axis=1) * apart[..., None])
        around = mapping.uncertainty(ring) ** 2
        # Among a few calibrators, much of the ring may lie beside the nearest.
        are_few = len(self.pairs) < _FEWEST_FOR_A_RING
        around = around.max(axis=1) if are_few else np.median(around, axis=1)
        leverage = np.minimum(self._leverage[rows], _MOST_LEVERAGE)
        implied = 2 * (self.pairs["error"][rows] * ARCSEC) ** 2 * leverage / (1 - leverage)
        held_out = np.maximum(around, implied) if are_few else (around + implied) / 2
        own = np.maximum(mapping.uncertainty(xyz) ** 2, 1e-30)
        return np.asarray(np.maximum(held_out / own, 1))

    def _with_tails(
        self, centroid: Floats, field: Floats, heaviness: Floats | float
    ) -> tuple[Floats, Floats]:
        """Give the correction's covariance, and the heaviness of its sum with the centroid's.

        The residuals cannot tell whose tails they show, so the correction's are made no lighter
        than the `heaviness` of the centroid's. It keeps its core, and so gains variance.
        """
        fitted = self.data.method == "infield"
        stated = 1 / (self.data.info.tail_dof or (np.inf if fitted else _PREDICTED_DOF))
        heavier = np.maximum(heaviness, stated)
        field = field * np.asarray((1 - 2 * stated) / (1 - 2 * heavier))[..., None, None]
        share = variance_per_axis(centroid) / variance_per_axis(centroid + field)
        return field, np.asarray(share * heaviness + (1 - share) * heavier)

    @cached_property
    def _law(self) -> tuple[float, float]:
        """The posterior means of k and h."""
        if len(self.pairs) < _FEWEST_FOR_A_LAW:
            return float(np.exp(_LOG_SCALE_PRIOR[0])), _HEAVINESS_PRIOR[0]
        rows = np.arange(len(self.pairs))[:: -(-len(self.pairs) // _MOST_FOR_A_LAW)]
        field = self._own_mapping.covariance(self._tree.data[rows]) / ARCSEC**2
        field *= self._held_out_factor(rows)[:, None, None]
        noise = np.multiply.outer(np.outer(_SCALES, self.pairs["error"][rows] ** 2), np.eye(2))
        field, heaviness = self._with_tails(noise, field, _HEAVINESS[:, None, None])
        squared = squared_distance(self.residuals[rows], noise + field)
        log_p = log_density(squared, noise + field, heaviness).sum(axis=-1)  # [h, k]
        # The likelihood alone fits the bulk, and lets a few wild sources spill over any ellipse.
        held = [np.mean(squared < squared_radius(p, 1 / heaviness), axis=-1) for p in _CHECKED]
        shares = np.maximum(np.diff(np.stack(held, axis=-1), prepend=0, append=1), 1e-9)
        log_p -= len(rows) * np.sum(shares * np.log(shares / np.diff([0, *_CHECKED, 1])), axis=-1)
        log_p -= ((np.log(_SCALES) - _LOG_SCALE_PRIOR[0]) / _LOG_SCALE_PRIOR[1]) ** 2 / 2
        log_p -= ((_HEAVINESS[:, None] - _HEAVINESS_PRIOR[0]) / _HEAVINESS_PRIOR[1]) ** 2 / 2
        weights = softmax(log_p)
        scale = np.exp(weights.sum(axis=0) @ np.log(_SCALES))
        return float(scale), float(weights.sum(axis=1) @ _HEAVINESS)
