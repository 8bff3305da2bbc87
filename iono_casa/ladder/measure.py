"""Turn images, source lists and cross-match tables into snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation, resolve
from iono_casa.core.sources import Sources
from iono_casa.formats.lists import read_matches, read_sources
from iono_casa.infield.finder.find import Picture, find_sources
from iono_casa.infield.matching.blends import brightness
from iono_casa.infield.matching.match import Matching
from iono_casa.infield.pairs import Patch
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.request import Input, Request

if TYPE_CHECKING:
    from astropy.wcs import WCS

    from iono_casa.formats.images import Image, Plane

MOST_SOURCES = 50_000
_WIDEST_RAD = np.radians(110)
_SMALLEST_RAD = np.radians(0.5)
_LARGEST_OFFSET_RAD = np.radians(5)
_BAND_RATIO, _MOST_BANDS, _PLANES_A_BAND = 1.1, 5, 32


def snapshots_of(source: Input, request: Request, warnings: list[str]) -> list[Snapshot]:
    """One snapshot, or one for each sub-band of a wide cube."""
    if source.image is None:
        return [_from_table(source, request, warnings)]
    from iono_casa.formats.images import open_image

    with open_image(source.image) as image:
        if source.sourcelist or source.matches:
            return [_from_table(source, request, warnings, image)]
        patch = Patch(*image.grid.footprint())
        known = _completed(source, image.observation, patch, request)
        if request.reference == ["none"]:
            return [_snapshot(str(image.path), patch, known, Sources.at([], []))]
        found = [_from_planes(image, band, patch, known, source, request) for band in _bands(image)]
        return [_within_region(snapshot, request, image.wcs) for snapshot in found]


def _snapshot(name: str, patch: Patch, known: Observation, sources: Sources) -> Snapshot:
    return Snapshot(name, patch, known, sources, np.zeros(len(sources), "U24"))


def _completed(source: Input, header: Observation, patch: Patch, request: Request) -> Observation:
    """All that is known of an input, given what its file says."""
    recorded = None
    if request.vis is not None:
        from iono_casa.formats.ms import read_ms
        from iono_casa.predict.target import recorded_toward

        recorded = recorded_toward(read_ms(request.vis), patch.centre, str(source.path))
    return resolve(source.given, header, recorded, one_of_several=len(request.inputs) > 1)


def _bands(image: Image) -> list[list[Plane]]:
    """Total-intensity planes, in groups within which the offsets hardly differ."""
    planes = [p for p in image.planes if p.stokes == "I"]
    planes = planes or [p for p in image.planes if p.stokes in ("XX", "YY", "RR", "LL")]
    planes = sorted(planes or image.planes[:1], key=lambda plane: plane.frequency_hz or 0)
    span = np.log([plane.frequency_hz or 1 for plane in planes])
    count = int(np.clip(np.ceil(np.ptp(span) / np.log(_BAND_RATIO)), 1, _MOST_BANDS))
    numbers = ((span - span[0]) / (np.ptp(span) + 1e-9) * count).astype(int)
    bands = [[p for p, n in zip(planes, numbers, strict=True) if n == k] for k in range(count)]
    return [band[:: -(-len(band) // _PLANES_A_BAND)] for band in bands if band]


def _mean_of(image: Image, planes: Sequence[Plane], rows: slice) -> Floats:
    total = image.read(planes[0], rows)
    if len(planes) == 1:
        return total
    count, total = np.isfinite(total).astype(np.float32), np.nan_to_num(total)
    for plane in planes[1:]:
        pixels = image.read(plane, rows)
        count += np.isfinite(pixels)
        total += np.nan_to_num(pixels, copy=False)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def picture_of(image: Image, planes: Sequence[Plane], beam: Beam | None) -> Picture:
    """The mean of those planes, as the finder takes it."""
    if beam is None:
        raise IonoError(
            f"{image.path}: has no restoring beam (no BMAJ, BEAMS table or AIPS history card). "
            'Give one, as in beam="90arcsec".'
        )
    pixels = beam.major_arcsec / image.grid.pixel_arcsec
    if not 0.2 < pixels < max(min(image.shape), 20):
        raise IonoError(
            f'{image.path}: a beam of {beam.major_arcsec:.3g}" is {pixels:.3g} pixels wide, which '
            'cannot be right for this image. Give the true one, as in beam="90arcsec".'
        )
    grid = image.grid
    matrix = grid.matrix_deg if grid.latitude_axis else grid.matrix_deg[::-1]
    return Picture(partial(_mean_of, image, planes), image.shape, grid.to_xyz, matrix, beam)


def _from_planes(
    image: Image,
    planes: list[Plane],
    patch: Patch,
    known: Observation,
    source: Input,
    request: Request,
) -> Snapshot:
    beam = source.given.beam or planes[len(planes) // 2].beam or known.beam
    picture = picture_of(image, planes, beam)
    known = replace(known, beam=beam)
    if len({plane.frequency_hz for plane in image.planes}) > 1:
        squares = [plane.frequency_hz**-2 for plane in planes if plane.frequency_hz]
        known = replace(known, frequency_hz=float(np.mean(squares) ** -0.5) if squares else None)
    return Snapshot(str(image.path), patch, known, *find_sources(picture, request.threshold))


def _from_table(
    source: Input,
    request: Request,
    warnings: list[str],
    image: Image | None = None,
) -> Snapshot:
    patch, wcs = (Patch(*image.grid.footprint()), image.wcs) if image else (None, None)
    path, partners = source.matches or source.sourcelist or source.path, None
    covers = patch.covers if patch else None
    if source.matches:
        table = read_matches(path, request.columns, covers, frequency_hz=source.given.frequency_hz)
        sources, partners, header = table.measured, table.reference, table.observation
        warnings += table.warnings
        if np.median(sphere.separation(sources.xyz, partners.xyz)) > _LARGEST_OFFSET_RAD:
            raise IonoError(
                f"{path}: its pairs are over 5 degrees apart, which no ionosphere does. "
                "Name the right columns with columns='ra=,dec=,refra=,refdec='."
            )
    else:
        listed = read_sources(path, request.columns, covers)
        sources, header = listed.sources, listed.observation
        warnings += listed.warnings
    # The brightest, and among equals a spread of rows, since lists are often sorted by position.
    scatter = np.arange(len(sources)) * 0.618034 % 1
    rows = np.sort(np.lexsort((scatter, -brightness(sources)))[:MOST_SOURCES])
    if len(rows) < len(sources):
        warnings.append(f"{path}: the brightest {len(rows)} of its {len(sources)} rows are fitted.")
    centre, radius_rad = sphere.enclosing_cap(sources.xyz)
    if radius_rad > _WIDEST_RAD:
        raise IonoError(
            f"{path}: covers more sky than one observation can. Give one field's sources."
        )
    if patch is None:
        # The sources are a sample of the field, which reaches a little past the outermost.
        patch = Patch(centre, max(radius_rad * (1 + 1 / np.sqrt(len(sources))), _SMALLEST_RAD))
    header = image.observation.filled_from(header) if image else header
    known = _completed(source, header, patch, request)
    snapshot = _snapshot(str(path), patch, known, sources[rows])
    outside = ~patch.covers(snapshot.sources.xyz)
    if outside.all():
        raise IonoError(f"{path}: has no source inside {source.image}. Give that image's list.")
    snapshot.reasons[outside] = "outside the image"
    if known.beam is not None and partners is None:
        extended = snapshot.sources.size_arcsec > 1.5 * known.beam.major_arcsec
        snapshot.reasons[extended & (extended.mean() < 0.5)] = "extended"
    snapshot = _within_region(snapshot, request, wcs)
    if partners is None:
        return snapshot
    if not len(snapshot.usable):
        return replace(snapshot, failure=f"{path}: the region leaves none of its pairs")
    partners = partners[rows][snapshot.reasons == ""]
    return replace(snapshot, matching=Matching(np.arange(len(partners)), partners))


def _within_region(snapshot: Snapshot, request: Request, wcs: WCS | None) -> Snapshot:
    if request.region is None or not len(snapshot.sources):
        return snapshot
    from iono_casa.formats.regions import region_mask

    kept = region_mask(request.region, snapshot.sources.xyz, wcs)
    return replace(snapshot, reasons=np.where(kept, snapshot.reasons, "excluded by region"))
