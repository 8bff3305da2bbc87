"""Solve for what differs between snapshots, from the sources that they share."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import SIGMA_OVER_MAD

_REWEIGHTINGS = 4
# What converges last is common to all snapshots and smooth, so stopping here does no harm.
_MOST_STEPS = 200
_OUTLIER_SIGMAS = 3.0


def adjust(
    sources: list[Ints], bases: list[Floats], values: list[Floats], sigmas: list[Floats]
) -> tuple[list[Floats], Floats]:
    """Fit value = the source's own value + basis x the snapshot's coefficients, robustly.

    Each list has an item for each snapshot, with a row for each source that it sees: the source's
    number (n,), the basis (n, k), the values (n, d) and their errors (n,). Each coefficient has a
    unit Gaussian as its prior. The result is each snapshot's coefficients (k, d), and each
    source's own value (sources, d).
    """
    source, value, sigma = np.concatenate(sources), np.concatenate(values), np.concatenate(sigmas)
    cuts, shape = np.cumsum([len(one) for one in sources])[:-1], (len(bases), bases[0].shape[1])
    is_shared = np.bincount(source)[source] > 1
    weight, found = sigma**-2.0, np.zeros((value.shape[1], shape[0] * shape[1]))

    def model(flat: Floats) -> Floats:
        return np.concatenate([b @ c for b, c in zip(bases, flat.reshape(shape), strict=True)])

    def means(column: Floats) -> Floats:
        return np.asarray(np.bincount(source, weight * column) / np.bincount(source, weight))

    def pull(column: Floats) -> Floats:
        """Give the gradient for the coefficients, with the sources' own values eliminated."""
        parts = np.split(weight * (column - means(column)[source]), cuts)
        return np.concatenate([part @ b for b, part in zip(bases, parts, strict=True)])

    def operator(function: object) -> LinearOperator:
        return LinearOperator((found.shape[1],) * 2, function, dtype=float)

    for last in np.arange(_REWEIGHTINGS) == _REWEIGHTINGS - 1:
        own = zip(bases, np.split(weight * is_shared, cuts), strict=True)
        blocks = np.linalg.inv([b.T * w @ b + np.eye(shape[1]) for b, w in own])
        normal = operator(lambda flat: pull(model(flat)) + flat)
        rough = operator(lambda flat, blocks=blocks: (blocks @ flat.reshape(*shape, 1)).ravel())
        for k, column in enumerate(value.T):
            # Solving for the change gains the solver's digits anew in each pass.
            rest = pull(column) - normal @ found[k]
            found[k] += cg(normal, rest, atol=0.0, maxiter=_MOST_STEPS, M=rough)[0]
        left = value - np.stack([model(flat) for flat in found], axis=1)
        own_values = np.stack([means(column) for column in left.T], axis=1)
        if last or not is_shared.any():
            break
        # What the basis cannot follow adds to every error, and sets the scale of an outlier.
        misses = np.sqrt(np.mean((left - own_values[source]) ** 2, axis=1))
        floor = SIGMA_OVER_MAD * np.median(
            misses[is_shared & (sigma <= np.median(sigma[is_shared]))]
        )
        variance = sigma**2 + floor**2
        weight = 1 / (variance + misses**4 / (_OUTLIER_SIGMAS**2 * variance))
    return list(found.reshape(-1, *shape).transpose(1, 2, 0)), own_values
