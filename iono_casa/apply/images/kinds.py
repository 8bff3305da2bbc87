"""Tell what an image's pixels mean, which decides how they may be resampled."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.formats.images import Image
from iono_casa.formats.products import product_kind

_ROWS_A_READ = 64


def kind_of(image: Image) -> str:
    """Classify an image by what a warp must preserve.

    That is sums for ``"model"``, exact values for ``"mask"``, the range of values for ``"map"`` and
    peaks for ``"image"``.
    """
    product, unit = product_kind(image.path), image.unit.lower().replace(" ", "")
    if product in ("alpha", "beta"):
        return "map"
    is_named_mask = product == "mask" or (not product and "mask" in image.path.name.lower())
    if is_named_mask and all(_is_whole(block) for block in _blocks(image)):
        return "mask"
    if re.search(r"/pix|pix(el)?\^?-1", unit):
        return "model"
    # WSClean labels its whole-band model Jy/beam, though it holds components.
    if product == "model" and ("beam" not in unit or _is_sparse(image)):
        return "model"
    return "mask" if _is_binary(image) else "image"


def _blocks(image: Image) -> Iterator[Floats]:
    """Read the image in blocks of rows, so that a test can stop at the first block that fails."""
    for plane in image.planes:
        for start in range(0, image.shape[0], _ROWS_A_READ):
            yield image.read(plane, slice(start, start + _ROWS_A_READ))


def _is_whole(values: Floats) -> bool:
    return np.array_equal(values, np.rint(values), equal_nan=True)


def _is_sparse(image: Image) -> bool:
    """Tell whether many pixels are exactly zero, as between clean components and never in noise."""
    samples = (image.sample_rows(plane) for plane in image.planes if plane.is_brightness)
    # A plane of zeros or of blanks is a flagged channel, and shows nothing either way.
    values = next((rows for rows in samples if np.nan_to_num(rows).any()), None)
    return values is None or bool(np.mean(values == 0) > 0.05)


def _is_binary(image: Image) -> bool:
    """Tell whether the image is patches of ones among zeros, and not flat or single spikes."""
    has_zeros = has_patches = False
    for values in _blocks(image):
        zeros, ones = values == 0, values == 1
        if not (zeros | ones | np.isnan(values)).all():
            return False
        has_zeros |= bool(zeros.any())
        has_patches |= bool((ones[:, 1:] & ones[:, :-1]).any())
    return has_zeros and has_patches
