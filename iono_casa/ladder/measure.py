"""Turn images, source lists and cross-match tables into snapshots."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation, resolve
from iono_casa.core.progress import progress
from iono_casa.core.quantities import format_time
from iono_casa.core.sources import Sources
from iono_casa.formats.images import Image
from iono_casa.formats.lists import read_matches, read_sources
from iono_casa.formats.regions import region_mask
from iono_casa.infield.finder.find import find_sources
from iono_casa.infield.matching.blends import brightness
from iono_casa.infield.matching.match import Matching
from iono_casa.infield.snapshot import Snapshot, WiderThanBeam
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.planes import SubBand, sub_bands
from iono_casa.ladder.request import Input, Request
from iono_casa.ladder.timing import MeasuredInput
from iono_casa.timing.files import DatedFile

_log = logging.getLogger(__name__)

# Fainter rows of a longer list would cost matching time and add little to the fit.
MOST_SOURCES = 50_000
# No observation sees much more than a hemisphere.
_WIDEST_RAD = np.radians(110)
# The least radius of a field, so that a solution from one source covers its surroundings.
_SMALLEST_RAD = np.radians(0.5)
# Pairs that are further apart than this come from the wrong columns, and not from the ionosphere.
_LARGEST_OFFSET_RAD = np.radians(5)


def measure_input(
    source: Input, request: Request, opened: OpenInputs, warnings: list[str]
) -> list[MeasuredInput]:
    """Measure one input, or each time of a cube, as a snapshot for each of its sub-bands."""
    if source.image is None:
        return [_from_table(source, request, opened, warnings)]
    with opened.image(source.image) as image:
        if source.sourcelist or source.matches:
            return [_from_table(source, request, opened, warnings, image)]
        if image.has_times:
            return _from_times(image, source, request, opened, warnings)
        found = _from_image(image, source, request, opened, warnings)
        if found[0].failure and len(request.inputs) == 1:  # a series can do without one
            raise IonoError(found[0].failure)
        return [MeasuredInput(DatedFile.of_image(image, source.given.time_mjd), found)]


def _from_image(
    image: Image, source: Input, request: Request, opened: OpenInputs, warnings: list[str]
) -> list[Snapshot]:
    """Measure the sub-bands of an image of one time. If all fail, give one with its failure."""
    circle = image.grid.footprint()
    known = _completed(source, image.observation, circle, request, opened)
    blank = _snapshot(str(image.path), circle, known, Sources.at([], []))
    if request.reference == ["none"]:
        return [blank]
    found = [
        _from_planes(band, blank, source.given.beam, request.threshold, warnings)
        for band in sub_bands(image)
    ]
    return [_within_region(one, request, image) for one in found if not one.failure] or found[:1]


def _from_times(
    cube: Image, source: Input, request: Request, opened: OpenInputs, warnings: list[str]
) -> list[MeasuredInput]:
    """Measure each time of a cube as a snapshot of its own, which is named by that time."""
    if source.given.time_mjd is not None:
        warnings.append(f"{cube.path}: each plane has its own time, so the one given was not used.")
    found: list[MeasuredInput] = []
    about_beams: list[str] = []
    for image in progress(cube.by_time(), "times"):
        own = image.observation
        dated = replace(source.given, time_mjd=own.time_mjd, duration_s=own.duration_s)
        name = f"{cube.path} at {format_time(own.time_mjd or 0.0)}"
        snapshots = _from_image(image, replace(source, given=dated), request, opened, about_beams)
        file = DatedFile.of_image(image, is_plane=True)
        found.append(MeasuredInput(file, [replace(one, name=name) for one in snapshots]))
    if all(one.snapshots[0].failure for one in found):
        raise IonoError(found[0].snapshots[0].failure)
    others = len(about_beams) - 1
    warnings += [text + f" So it was for {others} more." * (others > 0) for text in about_beams[:1]]
    return found


def _snapshot(name: str, circle: Circle, known: Observation, sources: Sources) -> Snapshot:
    return Snapshot(name, circle, known, sources, np.zeros(len(sources), "U24"))


def _completed(
    source: Input, header: Observation, circle: Circle, request: Request, opened: OpenInputs
) -> Observation:
    """Complete what a file says of its observation with what was typed and the measurement set."""
    recorded = None
    if opened.ms is not None:
        from iono_casa.predict.target import recorded_toward

        recorded = recorded_toward(opened.ms, circle.centre, str(source.path))
    return resolve(source.given, header, recorded, one_of_several=len(request.inputs) > 1)


def _from_planes(
    band: SubBand, blank: Snapshot, typed: Beam | None, sigmas: float, warnings: list[str]
) -> Snapshot:
    """Find the sources of one sub-band, and give them as a snapshot with its frequency and beam.

    Parameters
    ----------
    band
        The planes to search.
    blank
        A snapshot of the same image with no sources.
    typed
        The beam that the user gave, if any.
    sigmas
        The faintest peak to find, in units of the local noise.
    warnings
        A list to which a warning about the beam is added.
    """
    image, known = band.image, blank.observation
    if len({plane.frequency_hz for plane in image.planes if plane.is_brightness}) > 1:
        known = replace(known, frequency_hz=band.frequency_hz)
    stated = typed or band.beam or known.beam
    fault = _beam_fault(image, stated)
    advice = 'Give the true one, as in beam="90arcsec".'
    if typed and fault:
        raise IonoError(f"{image.path}: {fault}. {advice}")
    _log.info("Finding sources in %s.", image.path)
    found = find_sources(band.picture, None if fault else stated, sigmas)
    if found.beam is None:
        cause = f"{fault}, and it has too few compact sources to show their shape"
        return replace(blank, failure=f"{image.path}: {cause}. {advice}")
    if stated and not fault and found.beam != stated:
        fault = (
            f"its sources do not have the shape of the beam ({_in_words(stated)}), so they are "
            "smeared or that beam is wrong"
        )
    if fault:
        warnings.append(
            f"{image.path}: {fault}. A beam of {_in_words(found.beam)} was estimated from the "
            "bright sources, and used to find and match them."
        )
    wider = None
    if stated and not _beam_fault(image, stated) and found.beam.mean_arcsec > stated.mean_arcsec:
        wider = WiderThanBeam(stated, warnings[-1])
    known = replace(known, beam=found.beam)
    return Snapshot(
        blank.name,
        blank.circle,
        known,
        found.sources,
        found.reasons,
        wider=wider,
        shapes=found.shapes,
    )


def _beam_fault(image: Image, beam: Beam | None) -> str:
    """Say why the beam cannot be that of the image, or give ""."""
    if beam is None:
        return "has no restoring beam (no BMAJ, BEAMS table or AIPS history card)"
    pixels = beam.major_arcsec / image.grid.pixel_arcsec
    if 0.2 < pixels < max(min(image.shape), 20):
        return ""
    return (
        f'a beam of {beam.major_arcsec:.3g}" is {pixels:.3g} pixels wide, which cannot be right '
        "for this image"
    )


def _in_words(beam: Beam) -> str:
    major, minor = (
        f"{float(f'{width:.3g}'):g}" for width in (beam.major_arcsec, beam.minor_arcsec)
    )
    return f'{major}" by {minor}" at {beam.angle_deg:.0f} deg'


def _from_table(
    source: Input,
    request: Request,
    opened: OpenInputs,
    warnings: list[str],
    image: Image | None = None,
) -> MeasuredInput:
    """Read a source list or a table of matches as a snapshot.

    Parameters
    ----------
    source
        The input, which names the table.
    request
        The request, for the table's columns and the region.
    opened
        The open inputs, for the measurement set.
    warnings
        A list to which the reader's warnings are added.
    image
        The image that the table was made from, if given. It sets the field.
    """
    circle = image.grid.footprint() if image else None
    path, partners = source.matches or source.sourcelist or source.path, None
    covers = circle.nearly_contains if circle else None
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
        sources, header = listed.sources.distinct(), listed.observation
        warnings += listed.warnings
    # The brightest, and among equals a spread of rows, since lists are often sorted by position.
    scatter = np.arange(len(sources)) * 0.618034 % 1
    rows = np.sort(np.lexsort((scatter, -brightness(sources)))[:MOST_SOURCES])
    if len(rows) < len(sources):
        warnings.append(f"{path}: the brightest {len(rows)} of its {len(sources)} rows are fitted.")
    spread = Circle.enclosing(sources.xyz)
    if spread.radius_rad > _WIDEST_RAD:
        raise IonoError(
            f"{path}: covers more sky than one observation can. Give one field's sources."
        )
    if circle is None:
        # The sources are a sample of the field, which reaches a little past the outermost.
        circle = spread.with_radius(
            max(spread.radius_rad * (1 + 1 / np.sqrt(len(sources))), _SMALLEST_RAD)
        )
    file, table_file = DatedFile.of_list(path, header, source.given.time_mjd), None
    if image is not None:
        header, table_file = image.observation.filled_from(header), file
        file = replace(DatedFile.of_image(image, source.given.time_mjd), header=header)
    known = _completed(source, header, circle, request, opened)
    snapshot = _snapshot(str(path), circle, known, sources[rows])
    outside = ~circle.nearly_contains(snapshot.sources.xyz)
    if outside.all():
        raise IonoError(f"{path}: has no source inside {source.image}. Give that image's list.")
    snapshot.reasons[outside] = "outside the image"
    if known.beam is not None and partners is None:
        snapshot.reasons[_extended(snapshot.sources.size_arcsec, known.beam)] = "extended"
    snapshot = _within_region(snapshot, request, image)
    if partners is not None and not len(snapshot.usable):
        snapshot = replace(snapshot, failure=f"{path}: the region leaves none of its pairs")
    elif partners is not None:
        partners = partners[rows][snapshot.reasons == ""]
        snapshot = replace(snapshot, matching=Matching(np.arange(len(partners)), partners))
    return MeasuredInput(file, [snapshot], table_file)


def _extended(sizes_arcsec: Floats, beam: Beam) -> Bools:
    """Flag the sources that are half as wide again as both the beam and the median source.

    Smearing widens every source, so the beam alone would flag them all.
    """
    median = float(np.median(np.nan_to_num(sizes_arcsec)))
    return np.asarray(sizes_arcsec > 1.5 * max(beam.major_arcsec, median))


def _within_region(snapshot: Snapshot, request: Request, image: Image | None) -> Snapshot:
    """Mark the sources that the user's region file leaves out."""
    if request.region is None or not len(snapshot.sources):
        return snapshot
    kept = region_mask(request.region, snapshot.sources.xyz, image.wcs if image else None)
    return replace(snapshot, reasons=np.where(kept, snapshot.reasons, "excluded by region"))
