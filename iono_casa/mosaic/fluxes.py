"""Compare corrected snapshots through the sources that they share: in flux, and in position."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from iono_casa.apply.images.plan import ImagePlan
from iono_casa.apply.images.weights import at_pixels
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.constants import SIGMA_OVER_MAD
from iono_casa.core.errors import IonoError
from iono_casa.core.sphere import ARCSEC
from iono_casa.mosaic.members import Member
from iono_casa.mosaic.overlaps import adjust
from iono_casa.surveys.reference import load_reference

# Fainter sources are found only when the noise raises them, which biases their fluxes.
_LEAST_SNR = 8.0
_FLUX_FLOOR = 0.01
_SAME_BEAMS = 0.7  # compact sources that are no blends lie over twice as far apart
_FEWEST = 3
# Fluxes that scatter by more than this between snapshots are not related by one factor.
MOST_SCATTER = 0.2
_PRIOR = 10.0  # of the logarithm of a scale: wide enough to have no say
_SPECTRAL_INDEX = -0.8


@dataclass(frozen=True, eq=False)
class Sighted:
    """A snapshot's bright compact sources after correction, with their integrated fluxes."""

    xyz: Floats
    error_arcsec: Floats
    flux: Floats
    snr: Floats
    beam_arcsec: float

    @classmethod
    def of(cls, member: Member, plan: ImagePlan) -> Sighted:
        """Correct a snapshot's sources for the ionosphere, the primary beam and the blur."""
        snapshot, shape = member.snapshot, member.grid.shape
        if (shapes := snapshot.shapes) is None:
            return cls(np.zeros((0, 3)), np.zeros(0), np.zeros(0), np.zeros(0), plan.beam_arcsec)
        sources, snr = snapshot.sources, shapes.peak / shapes.noise
        x, y = member.grid.to_pixel(sources.xyz)
        gain = at_pixels(np.load(member.file("maps.npy"), "r")[member.guide, 0], shape, x, y)
        blur = np.exp(at_pixels(np.load(member.file("blur.npy"))[0], shape, x, y))
        # A fit's peak and area err in opposite ways, and this product has the least noise.
        flux = shapes.peak * np.sqrt(shapes.area * blur) * gain
        rows = (snapshot.reasons == "") & (snr > _LEAST_SNR) & (flux > 0)
        mapping = plan.mapping_at(plan.frequency_of(member.planes[member.guide]))
        error = np.hypot(sources.east_error_arcsec, sources.north_error_arcsec) / 2**0.5
        xyz = mapping.correct(sources.xyz[rows]) if rows.any() else sources.xyz[rows]
        return cls(xyz, error[rows], flux[rows], snr[rows], plan.beam_arcsec)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each snapshot's flux `scale`, the `scatter` of its fluxes about that, and its `group`.

    Groups share no source. The scale averages one in each, and is NaN for a snapshot that shares
    too few. `miss_arcsec` is the rms per axis of a snapshot's positions beyond their noise. `xyz`,
    `flux` and `source_group` describe the sources, on the common scale.
    """

    scale: Floats
    scatter: Floats
    group: Ints
    miss_arcsec: Floats
    xyz: Floats
    flux: Floats
    source_group: Ints


def compare(seen: Sequence[Sighted]) -> Comparison:
    """Recognise the sources that snapshots share, and fit one flux scale to each snapshot."""
    numbers, count = _numbered(seen), len(seen)
    every, own = np.concatenate(numbers), np.repeat(np.arange(count), list(map(len, numbers)))
    scale, scatter, miss = np.full(count, np.nan), np.zeros(count), np.zeros(count)
    if not len(every):
        return Comparison(scale, scatter, np.arange(count), miss, seen[0].xyz, seen[0].flux, every)
    times = np.bincount(every)
    links = coo_matrix((np.ones(len(own)), (own, count + every)), (count + len(times),) * 2)
    group, source_group = np.split(connected_components(links, directed=False)[1], [count])
    found, logs = adjust(
        numbers,
        [np.full((len(one.flux), 1), _PRIOR) for one in seen],
        [np.log(one.flux)[:, None] for one in seen],
        [np.hypot(1 / one.snr, _FLUX_FLOOR) for one in seen],
    )
    every_xyz = np.concatenate([one.xyz for one in seen])
    xyz = sphere.unit(np.stack([np.bincount(every, column) for column in every_xyz.T], axis=1))
    fitted = np.exp(_PRIOR * np.ravel(found))
    for k, (one, mine) in enumerate(zip(seen, numbers, strict=True)):
        if (rows := times[mine] > 1).sum() < _FEWEST:
            continue
        rows &= one.snr >= np.median(one.snr[rows])
        widening = (1 - 1 / times[mine[rows]]) ** -0.5  # each has a part in its own mean
        ratios = np.log(one.flux[rows] / fitted[k]) - logs[mine[rows], 0]
        scale[k], scatter[k] = fitted[k], SIGMA_OVER_MAD * np.median(np.abs(ratios) * widening)
        apart = sphere.separation(one.xyz[rows], xyz[mine[rows]]) / ARCSEC * widening
        variance = np.median(apart**2) / np.log(4) - np.median(one.error_arcsec[rows] ** 2)
        miss[k] = max(variance, 0) ** 0.5
    means = np.bincount(group, fitted) / np.bincount(group)
    flux = np.exp(logs[:, 0]) * means[source_group]
    return Comparison(scale / means[group], scatter, group, miss, xyz, flux, source_group)


def _numbered(seen: Sequence[Sighted]) -> list[Ints]:
    """Give each snapshot's sources a number that is the same wherever they are seen."""
    known, numbers = np.zeros((0, 3)), []
    for one in seen:
        mine, reach = np.full(len(one.xyz), -1), _SAME_BEAMS * one.beam_arcsec * ARCSEC
        if len(mine):
            field = Circle.enclosing(one.xyz)
            near = np.flatnonzero(field.with_radius(field.radius_rad + reach).contains(known))
            mine = np.r_[near, -1][cKDTree(known[near]).query(one.xyz, 1, 0, 2, reach)[1]]
        is_new = mine < 0
        mine[is_new] = len(known) + np.arange(is_new.sum())
        known = np.r_[known, one.xyz[is_new]]
        numbers.append(mine)
    return numbers


def tied_to(
    name: str, columns: str, found: Comparison, like: Member, beam_arcsec: float, notes: list[str]
) -> Floats:
    """Give, for each snapshot, the factor from its group's scale to that of a catalogue.

    `like` is any snapshot, for the frequency and the unit. `notes` takes warnings.
    """
    known, factors = like.snapshot.observation, np.full(len(found.group), np.nan)
    if len(found.xyz):
        listed = load_reference([name], Circle.enclosing(found.xyz), known, columns, "flux")
        flux = listed.sources.flux_jy * (1e3 if like.unit.lower().startswith("mjy") else 1)
        if listed.frequency_hz and known.frequency_hz:
            ratio = known.frequency_hz / listed.frequency_hz
            flux = flux * ratio**_SPECTRAL_INDEX
            if abs(np.log(ratio)) > 0.1:
                notes.append(
                    f"{listed.name}: is at {listed.frequency_hz / 1e6:.4g} MHz, so its fluxes were "
                    f"scaled with a spectral index of {_SPECTRAL_INDEX}. An error of 0.1 in that "
                    f"is one of {np.expm1(0.1 * abs(np.log(ratio))):.0%} in the flux scale."
                )
        apart, nearest = cKDTree(listed.sources.xyz).query(found.xyz)
        ratios = np.where(apart < beam_arcsec / 2 * ARCSEC, flux[nearest] / found.flux, np.nan)
        for group in np.unique(found.group):
            if len(own := ratios[(found.source_group == group) & (ratios > 0)]) >= _FEWEST:
                factors[found.group == group] = np.median(own)
    if np.isnan(factors).all():
        raise IonoError(
            f"{name}: has a flux for fewer than {_FEWEST} of the bright compact sources. Name its "
            "column with fluxcolumns='flux=S', or give another catalogue, or fluxscale='self'."
        )
    return factors
