"""Add points between the pixels of an image. It is the transpose of the warp's resampling."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.jit import compiled


@compiled
def spread(image: Floats, x: Floats, y: Floats, flux_jy: Floats, table: Floats) -> None:
    """Add points to a square image in place. One whose kernel would cross the edge is left out.

    `table`, shape (phases, taps), has the kernel's weights for each fraction of a pixel.
    """
    phases, taps = table.shape
    for k in range(len(flux_jy)):
        left, column_phase = divmod(int(np.rint(x[k] * phases)), phases)
        top, row_phase = divmod(int(np.rint(y[k] * phases)), phases)
        left, top = left - (taps // 2 - 1), top - (taps // 2 - 1)
        if min(left, top) < 0 or max(left, top) + taps > len(image):
            continue
        across = table[column_phase]
        for j in range(taps):
            row, height = image[top + j, left:], np.float32(flux_jy[k] * table[row_phase, j])
            for i in range(taps):
                row[i] += height * across[i]
