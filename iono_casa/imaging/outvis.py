"""Write a measurement set in which the modelled sources stand at their true places.

It holds the data, less the model where it appeared, plus the model where it belongs. What the
model lacks stays as it was seen.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from iono_casa import __version__
from iono_casa.formats.casa_tables.access import copy_table, open_table
from iono_casa.formats.ms import columns
from iono_casa.formats.ms.corrections import labels_for
from iono_casa.formats.ms.rows import Rows
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.gridding import Piece, Transform, warp_of
from iono_casa.imaging.observed import Observed
from iono_casa.imaging.outside import OutsideSources
from iono_casa.imaging.store import to_centre
from iono_casa.imaging.warp import CanvasWarp
from iono_casa.imaging.workers import open_workers


def write_outvis(
    path: Path,
    observed: Observed,
    pieces: list[list[Piece]],
    model: CleanComponents,
    identity: str,
    removed: OutsideSources | None,
) -> bool:
    """Copy the measurement set to `path`, correct the imaged column, and say if it changed.

    The stored visibilities are used up: they give way to the changes. `identity` is the solution's.
    The sources of `removed` are subtracted too.
    """
    chosen, done, changed = observed.chosen, Counter[int](), set[int]()
    copy_table(chosen.info.path, path)
    is_moved = len(model.x) and any(piece.mapping for some in pieces for piece in some)
    if not is_moved and removed is None:
        return False
    # On this machine alone, since two that write to one page of a shared file can lose a change.
    with open_workers("") as workers:
        threads = workers.threads_for(len(pieces))
        job = partial(_store_changes, observed.canvas, model, removed, threads)
        list(workers.map(job, pieces, "Moving the model"))

    def add_changes(rows: Rows, visibilities: columns.Complexes) -> None:
        for number in observed.store.files.keys() & set(rows.bands.tolist()):
            own = np.flatnonzero((rows.bands == number) & np.isin(rows.fields, chosen.numbers))
            if not len(own):
                continue
            stored = observed.store.files[number].rows(done[number], done[number] + len(own))
            done[number] += len(own)
            band = observed.bands[number]
            factor = to_centre(chosen, rows[own], band.frequencies_hz)[1]
            change = stored["value"] * band.selected / factor
            changed.update(rows.fields[own[change.any(axis=1)]].tolist())
            for hand in band.hands:
                visibilities[own, :, hand] += change

    with open_table(path, writable=True) as main:
        earlier = columns.corrections_of(main, chosen.column)

        def labels() -> list[str]:
            return earlier + labels_for(identity, changed, observed.channels)

        columns.rewrite_column(main, chosen.column, chosen.column, add_changes, labels)
    if not changed:
        return False
    columns.add_history(
        path,
        f"iono_casa {__version__} moved the modelled sources to their true places with solution "
        f"{identity} in {chosen.column}, fields {','.join(map(str, sorted(changed)))}"
        + ", in the selected channels" * (observed.channels is not None)
        + ", and subtracted sources outside the image" * (removed is not None),
        "ionoimage",
    )
    return True


def _store_changes(
    canvas: Canvas,
    model: CleanComponents,
    removed: OutsideSources | None,
    threads: int,
    pieces: list[Piece],
) -> None:
    still, warp = CanvasWarp(canvas, None), warp_of(pieces, canvas)
    for piece in pieces:
        # Flagged samples change too, so that they are right if they are ever unflagged.
        for samples, places in piece.store.placed_blocks(flagged_too=True):
            change = np.zeros_like(samples.values)
            gridded = np.abs(samples.uvw[:, :2]).max(axis=1) * canvas.cell_rad < 0.5
            gridded &= samples.uvw.any(axis=1)
            if gridded.any() and len(model.x) and piece.mapping:
                some = replace(samples[gridded], weights=np.ones(gridded.sum(), np.float32))
                change[gridded] = Transform(some, still, threads=threads).predict(model)
                change[gridded] -= Transform(some, warp, piece.scale, threads).predict(model)
            if removed is not None:
                change -= removed.visibilities(samples) * samples.uvw.any(axis=1)
            piece.store.put(places, change)
