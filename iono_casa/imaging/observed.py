"""A track that is ready to be imaged, and the reading that makes it so."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation
from iono_casa.formats.ms.info import MsField, MsInfo, merged, read_ms
from iono_casa.formats.ms.selection import Selection, named_fields, select
from iono_casa.formats.ms.stokes import Band, read_bands
from iono_casa.imaging.beam import curvature_of
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.gridding import Gridded, Piece, grid_residuals
from iono_casa.imaging.intervals import Interval, cut_track, pieces_of
from iono_casa.imaging.settings import ImagingSettings
from iono_casa.imaging.spectra import SubBands
from iono_casa.imaging.store import VisibilityStore, write_store
from iono_casa.imaging.weighting import Coverage, apply_weights
from iono_casa.imaging.workers import Workers

# Larger shares than these are warned of: of samples left out, and of weight too fine for the warp.
_NOTABLE_BEYOND, _NOTABLE_UNDERSAMPLED = 0.005, 0.1


@dataclass(frozen=True, eq=False)
class Observed:
    """The weighted samples of one pointing, what is known of them, and where they are imaged.

    `chosen` and `bands` say which data of the measurement set they are.
    """

    chosen: Selection
    bands: dict[int, Band]
    store: VisibilityStore
    coverage: Coverage
    integration_s: float
    observation: Observation
    canvas: Canvas
    workers: Workers

    @property
    def name(self) -> str:
        """What to call the data in messages."""
        return str(self.chosen.info.path)

    @property
    def channels(self) -> dict[int, Bools] | None:
        """The channels that are imaged, by DATA_DESC_ID, or None if that is all with data."""
        masks = {number: band.selected for number, band in self.bands.items()}
        live = merged(self.chosen.fields).bands
        return None if all(np.all(masks.get(number, False)) for number in live) else masks

    @property
    def beam_arcsec(self) -> float:
        """The mean width of the beam."""
        assert self.observation.beam is not None
        return self.observation.beam.mean_arcsec

    @cached_property
    def bands_cleaned(self) -> SubBands:
        """The sub-bands that are cleaned together."""
        return SubBands.of(self.coverage.frequencies_hz, self.coverage.channel_weights)

    def plain_pieces(self) -> list[list[Piece]]:
        """Share out data that need no warp, in one interval for each worker."""
        length_s = (self.observation.duration_s or 0) / self.workers.count
        return pieces_of(self.cut(length_s), None, self)

    def cut(self, length_s: float) -> list[Interval]:
        """Cut the track into intervals of about that length."""
        return cut_track(self.store, self.coverage, length_s, self.integration_s)

    def each_gridded(
        self, pieces: list[list[Piece]], model: CleanComponents | None, label: str
    ) -> Iterator[Gridded]:
        """Yield each interval's residual or, with no model, its point spread function."""
        threads = self.workers.threads_for(len(pieces))
        bands = len(self.bands_cleaned)
        job = partial(grid_residuals, canvas=self.canvas, model=model, threads=threads, bands=bands)
        return self.workers.map(job, pieces, label)

    def gridded(
        self, pieces: list[list[Piece]], model: CleanComponents | None, label: str
    ) -> Gridded:
        """Give the sum of `each_gridded`."""
        total = Gridded.empty(self.canvas, len(self.bands_cleaned))
        for one in self.each_gridded(pieces, model, label):
            total.add(one)
        return total

    def residual(self, pieces: list[list[Piece]], model: CleanComponents) -> Floats:
        """Give what the model leaves of the whole track in each sub-band, in Jy/beam."""
        return self.gridded(pieces, model, "Major cycle").planes()


def read_track(
    settings: ImagingSettings, scratch: Path, workers: Workers, warnings: list[str]
) -> Observed:
    """Select, read and weight the visibilities, into files in the folder `scratch`."""
    info = read_ms(settings.vis)
    chosen = select(info, _fields(info, settings.field, warnings), settings.datacolumn)
    info, fields, column = chosen.info, chosen.fields, chosen.column
    bands = read_bands(info.path, settings.spw)
    warnings += chosen.warnings
    flagged = IonoError(
        f"{info.path}: has nothing to image in field {fields[0].name!r}: every selected sample of "
        f"{column} is flagged, has no weight, is not a number, is an autocorrelation or has a UVW "
        "of zero. Check the flags, the UVW, field and spw."
    )
    if all(field.is_flagged for field in fields):
        raise IonoError(
            f"{info.path}: all its data in field {fields[0].name!r} are flagged, so there is "
            "nothing to image. Check the flags, or choose another field."
        )
    canvas = Canvas(fields[0].xyz, settings.imsize, settings.cell_arcsec * sphere.ARCSEC)
    store = write_store(scratch, chosen, bands)
    # Blocks then take about the memory that the images do, and outweigh their transforms.
    store = replace(store, block_samples=max(store.block_samples, canvas.size**2 // 4))
    coverage = apply_weights(store, canvas, settings.weighting, settings.robust)
    if not len(coverage.times_s) and not coverage.beyond_grid:
        raise flagged
    warnings += _sampling_warnings(info, coverage, settings)
    if not all(bands[band].is_total_intensity for band in store.files):
        warnings.append("Only one of the two feeds is there, and it stands for Stokes I.")

    spacings = np.diff(coverage.times_s)
    integration_s = max(field.interval_s for field in fields)
    if not integration_s > 0 or (len(spacings) and np.median(spacings) > 0):
        typical_s = float(np.median(spacings)) if len(spacings) else 1.0
        integration_s = min(integration_s, typical_s) if integration_s > 0 else typical_s
    width_hz = max(float(bands[band].widths_hz.max()) for band in store.files)
    covariance = np.linalg.inv(curvature_of(coverage.spread, canvas))
    observation = replace(
        info.observation(canvas.centre),
        frequency_hz=coverage.frequency_hz,
        bandwidth_hz=float(np.ptp(coverage.frequencies_hz)) + width_hz,
        time_mjd=float(coverage.times_s[[0, -1]].mean()) / DAY_S,
        duration_s=float(np.ptp(coverage.times_s)) + integration_s,
        beam=canvas.picture(np.zeros((0, 0))).beam_of(covariance),
    )
    return Observed(chosen, bands, store, coverage, integration_s, observation, canvas, workers)


def _fields(info: MsInfo, selection: str, warnings: list[str]) -> list[MsField]:
    """Choose the fields to image, which must share a phase centre."""
    if not selection.strip():
        fields = info.pointing_near()
        if any(not one.is_calibrator for one in info.fields if one not in fields):
            warnings.append(
                f"Of {len(info.fields)} fields, {fields[0].name!r} was imaged. Set field for "
                "another."
            )
        return fields
    fields = named_fields(info, selection)
    if moving := [one for one in fields if not np.isfinite(one.xyz).all()]:
        raise IonoError(f"{info.path}: field {moving[0].name!r} moves on the sky. Choose another.")
    if not set(fields) <= set(info.pointing_of(fields[0])):
        raise IonoError(
            f"{info.path}: field={selection!r} names several pointings, and no mosaic is made. "
            "Image one at a time."
        )
    return fields


def _sampling_warnings(info: MsInfo, coverage: Coverage, settings: ImagingSettings) -> list[str]:
    """Say what pixels that are too large have cost, and refuse them if nothing is left."""
    if not len(coverage.times_s):
        raise IonoError(
            f'{info.path}: every baseline is too long for pixels of {settings.cell_arcsec:g}". '
            "Give a smaller cell."
        )
    if coverage.beyond_grid > _NOTABLE_BEYOND:
        return [
            f"{coverage.beyond_grid:.0%} of the samples are on baselines too long for the pixels, "
            "and were left out. Give a smaller cell to use them."
        ]
    if coverage.undersampled > _NOTABLE_UNDERSAMPLED and settings.correct:
        return [
            "The beam has too few pixels for the warp to keep every peak. Give a cell of about a "
            "quarter of the beam."
        ]
    return []
