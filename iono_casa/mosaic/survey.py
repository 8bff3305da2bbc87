"""Measure one snapshot: its sources, the gain and weight of its pixels, and its blur."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.apply.images.weights import SampledPlane, at_pixels, primary_beam
from iono_casa.batch.night.saved import SavedImage
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.formats.images import Image, Plane, open_image
from iono_casa.formats.products import without_beam_correction
from iono_casa.infield.finder.blur import blur_of
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.measure import measure_input
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.mosaic.members import guide_plane, middle_band

_BLUR_NODES, _BLUR_PASSES = 17, 4
# The blur is mapped from this many of the brightest sources, with these lengths as shares of the
# image. Structure must raise the log likelihood by this much, or the blur is one number.
_BLUR_SOURCES, _BLUR_LENGTHS, _BLUR_EVIDENCE = 200, (0.5, 0.2), 4.0
# A beam must vary by this rms in its logarithm for the noise to show whether it was divided out.
_LEAST_CONTRAST = 0.08


def find_sources(request: Request, image: Image) -> SavedImage:
    """Find an image's sources and their shapes. The request's inputs are this image, twice."""
    warnings: list[str] = []
    source, opened = request.inputs[0], OpenInputs(image, None)
    saved = SavedImage(image.path, measure_input(source, request, opened, warnings), warnings)
    if (found := middle_band(saved)).failure:
        raise IonoError(found.failure)
    if found.shapes is None and len(found.sources):  # the beam was estimated from the sources
        source = replace(source, given=replace(source.given, beam=found.observation.beam))
        saved = replace(saved, inputs=measure_input(source, request, opened, []))
    return saved


def weight_maps(
    image: Image, snapshot: Snapshot, pb: Path | None, pbcor: str, pblimit: float, notes: list[str]
) -> Floats:
    """Give each plane's gain, weight and share of pixels with data, shape (planes, 3, n, n).

    The gain undoes the primary beam `pb`, unless that is done already. The weight is the inverse
    variance after the gain. `pbcor` and `pblimit` are ionomosaic's, and `notes` takes warnings.
    """
    maps, is_corrected = {}, None if pbcor == "auto" else pbcor == "yes"
    guide = guide_plane(image.planes, snapshot)
    for number in sorted(range(len(image.planes)), key=lambda k: k != guide):
        sample = SampledPlane.of(image, image.planes[number])
        gain = flat = np.ones((sample.nodes, sample.nodes))
        if pb is None:
            weight = sample.local_noise**-2.0
        else:
            beam = _beam_for(pb, image, number, sample.nodes)
            if is_corrected is None:
                is_corrected = _is_corrected(image.path, sample, beam, notes)
            beam[~(beam > pblimit * np.nanmax(beam, initial=0))] = np.nan
            gain = flat if is_corrected else 1 / beam
            weight = (beam / sample.sigma(1 / beam if is_corrected else beam * 0 + 1)) ** 2
        maps[number] = np.array([gain, weight, sample.has_data], np.float32)
    if not any((one[1] > 0).any() for one in maps.values()):
        where = f" where {pb} has a beam" * bool(pb)
        raise IonoError(f"{image.path}: is blank or has no noise to weight it by{where}.")
    return np.array([maps[number] for number in sorted(maps)])


def _beam_for(pb: Path, image: Image, number: int, nodes: int) -> Floats:
    """Sample the beam's plane of the nearest frequency. That of Stokes I serves for Q, U and V."""
    own = image.planes[number]

    def distance(plane: Plane) -> tuple[bool, bool, float]:
        apart_hz = abs((plane.frequency_hz or 0) - (own.frequency_hz or 0))
        return plane.stokes != "I" and own.stokes in "IQUV", plane.stokes != own.stokes, apart_hz

    with open_image(pb) as beam:
        plane = min(beam.planes, key=distance)
        if len(beam.planes) == len(image.planes) and not plane.frequency_hz:
            plane = beam.planes[number]
        if "jy" in beam.unit.lower() and np.nanmin(beam.sample_rows(plane), initial=0) < -1e-3:
            raise IonoError(f"{pb}: is an image of the sky, and no primary beam. Check pb.")
        return primary_beam(beam, plane, image.grid, nodes)


def _is_corrected(path: Path, sample: SampledPlane, beam: Floats, notes: list[str]) -> bool:
    """Tell whether an image was divided by its beam: by its name or by its noise."""
    is_named, noise = without_beam_correction(path) != path, sample.local_noise
    known = np.isfinite(beam * noise) & (sample.has_data > 0.5)
    known &= beam > 0.1 * np.nanmax(beam, initial=0)
    if known.sum() < 2 or np.log(beam[known]).std() < _LEAST_CONTRAST:
        return is_named
    rises = np.polyfit(np.log(beam[known]), np.log(noise[known]), 1)[0] < -0.5
    if is_named and not rises:
        notes.append(
            f"{path}: is taken to be beam-corrected, by its name, but its noise does not rise as "
            "the beam falls. If it is not, set pbcor='no'."
        )
    return bool(is_named or rises)


def blur_map(image: Image, snapshot: Snapshot) -> Floats:
    """Map the shape of a point source across an image, with the restoring beam as the unit.

    The result has shape (3, n, n): the logarithm of the area, and the two parts of the elongation.
    What the sources do not show clearly is zero.
    """
    shapes, compact = snapshot.shapes, snapshot.reasons == ""
    found: Floats = np.zeros((3, _BLUR_NODES, _BLUR_NODES))
    if shapes is None:
        return found
    x, y = image.grid.to_pixel(snapshot.sources.xyz)
    places, nodes = (
        np.stack(xy, axis=-1) / max(image.shape) for xy in ((x, y), image.grid.lattice(_BLUR_NODES))
    )
    (uu, uv), (_, vv) = shapes.covariance.transpose(1, 2, 0)
    every = np.array([np.log(shapes.area), (uu - vv) / 2 / shapes.area, uv / shapes.area])
    # Sources where the blur is worst look resolved, until they are compared with the map.
    for _ in range(_BLUR_PASSES):
        local = np.exp(at_pixels(found[0], image.shape, x, y))[:, None, None]
        if not (blur := blur_of(replace(shapes, covariance=shapes.covariance / local), compact)):
            break
        rows = blur.rows[:_BLUR_SOURCES]
        values, errors = every[:, rows], shapes.area_error[rows]
        means = np.average(values, axis=1, weights=errors**-2)
        structure = _regressed(places[rows], values - means[:, None], errors, nodes)
        means *= np.maximum(1 - (2 * blur.error / blur.area) ** 2 / np.maximum(means**2, 1e-12), 0)
        found = (means[:, None] + structure).reshape(found.shape)
        if not structure[0].any():
            break
    return found


def _regressed(places: Floats, values: Floats, errors: Floats, nodes: Floats) -> Floats:
    """Predict each row of `values` (k, n), known at `places` (n, 2), at the `nodes` (m, 2).

    It is a Gaussian process, whose length, amplitude and scale of the `errors` are the likeliest
    on a grid.
    """
    amplitudes = np.r_[0, np.geomspace(0.005, 0.3, 10) ** 2][:, None, None]
    scales = np.geomspace(0.5, 8, 12)[:, None] ** 2
    best, found = np.full(len(values), _BLUR_EVIDENCE), np.zeros((len(values), len(nodes)))
    for length in _BLUR_LENGTHS:
        own, cross = (
            np.exp(-0.5 * np.square((at[:, None] - places) / length).sum(axis=-1)) / errors
            for at in (places, nodes)
        )
        spectrum, modes = np.linalg.eigh(own / errors[:, None])
        variances = amplitudes * np.maximum(spectrum, 0) + scales
        for k, parts in enumerate(values / errors @ modes):
            likelihood = -0.5 * (parts**2 / variances + np.log(variances)).sum(axis=-1)
            i, j = np.unravel_index(likelihood.argmax(), likelihood.shape)
            if (evidence := likelihood[i, j] - likelihood[0].max()) > best[k]:
                best[k] = evidence
                found[k] = amplitudes[i, 0, 0] * cross @ (modes @ (parts / variances[i, j]))
    return found


def save_array(path: Path, values: Floats) -> None:
    """Write an array whole or not at all."""
    with replacing(path, overwrite=True) as partial, partial.open("wb") as file:
        np.save(file, values)
