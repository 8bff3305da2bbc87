"""Least squares for rows that come in correlated blocks."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats, Ints


def regress(design: Floats, values: Floats, blocks: Ints) -> tuple[Floats, Floats] | None:
    """Fit linear coefficients, with errors from a jackknife that leaves out one block at a time.

    Parameters
    ----------
    design, values
        The predictors (n, k) and what they predict (n,).
    blocks
        A label (n,) that correlated rows share.

    Returns
    -------
    The coefficients (k,) and their errors, or None if they are degenerate without some one block.
    """
    _, block = np.unique(blocks, return_inverse=True)
    count, size = int(block.max(initial=-1)) + 1, design.shape[1]
    units = np.linalg.norm(design, axis=0)
    if count <= size or not units.all():
        return None
    design = design / units
    normals, right_sides = np.zeros((count, size, size)), np.zeros((count, size))
    np.add.at(normals, block, design[:, :, None] * design[:, None, :])
    np.add.at(right_sides, block, design * values[:, None])
    normal, right_side = normals.sum(axis=0), right_sides.sum(axis=0)
    if np.linalg.eigvalsh(normal - normals).min() < 1e-10:
        return None
    without = np.linalg.solve(normal - normals, (right_side - right_sides)[..., None])[..., 0]
    errors = without.std(axis=0) * np.sqrt(count - 1)
    return np.linalg.solve(normal, right_side) / units, errors / units
