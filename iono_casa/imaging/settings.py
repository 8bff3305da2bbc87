"""The parsed arguments of ionoimage."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing, tagged
from iono_casa.core.quantities import is_given, parse_angle, parse_quantity
from iono_casa.ladder.arguments import parse_request
from iono_casa.ladder.request import Request

# ducc0 takes no smaller image, and the warp no larger one.
_SIZES = (32, 32768)


@dataclass(frozen=True)
class ImagingSettings:
    """The arguments of ionoimage, which its docstring describes. `fit` holds those of the fit.

    `interval_s` is None for "auto".
    """

    vis: Path
    outfile: Path
    outvis: Path | None
    solution: Path | None
    imsize: int
    cell_arcsec: float
    weighting: str
    robust: float
    field: str
    spw: str
    datacolumn: str
    interval_s: float | None
    niter: int
    nsigma: float
    threshold_jy: float
    multiscale: bool
    correct: bool
    scheduler: str
    overwrite: bool
    fit: Request


def parse_settings(given: Mapping[str, Any], fit_defaults: Mapping[str, Any]) -> ImagingSettings:
    """Turn the task's arguments into settings. `fit_defaults` are the defaults of ionofit."""
    _require_extra()
    if not is_given(given["vis"]):
        raise IonoError("ionoimage: give vis, the calibrated measurement set.")
    vis, cell_arcsec = existing(given["vis"]), parse_angle(given["cell"], "cell")
    if cell_arcsec is None or not _SIZES[0] <= given["imsize"] <= _SIZES[1]:
        raise IonoError(
            f"{vis}: give imsize, from {_SIZES[0]} to {_SIZES[1]} pixels on a side, and cell, as "
            "in '15arcsec'. A cell of a quarter of the beam is usual."
        )
    is_auto = isinstance(given["interval"], str) and given["interval"].strip().lower() == "auto"
    interval_s = None if is_auto else parse_quantity(given["interval"], "s", "interval", "60s")
    if interval_s is not None and interval_s <= 0:
        raise IonoError(f"interval={given['interval']!r} must be greater than zero.")
    threshold_jy = parse_quantity(given["threshold"], "Jy", "threshold", "5mJy") or 0.0
    for name, value in (
        ("niter", given["niter"]),
        ("nsigma", given["nsigma"]),
        ("threshold", threshold_jy),
    ):
        if not 0 <= value < math.inf:
            raise IonoError(f"{name}={given[name]!r} must be zero or more.")
    if not -2 <= given["robust"] <= 2:
        raise IonoError(f"robust={given['robust']} must be from -2 to 2.")
    outfile, outvis = (
        Path(given[key]).expanduser() if is_given(given[key]) else None
        for key in ("outfile", "outvis")
    )
    if not given["correct"] and (outvis or is_given(given["solution"])):
        raise IonoError(
            f"{vis}: without correct there is no use for solution or outvis. Omit them."
        )
    shared = {key: given[key] for key in given.keys() & fit_defaults.keys() - {"threshold"}}
    return ImagingSettings(
        vis=vis,
        outfile=outfile or tagged(vis.resolve(), "iono", ".fits"),
        outvis=outvis,
        solution=existing(given["solution"]) if is_given(given["solution"]) else None,
        imsize=int(given["imsize"]),
        cell_arcsec=cell_arcsec,
        weighting=given["weighting"],
        robust=float(given["robust"]),
        field=given["field"],
        spw=given["spw"],
        datacolumn=given["datacolumn"].strip(),
        interval_s=interval_s,
        niter=int(given["niter"]),
        nsigma=float(given["nsigma"]),
        threshold_jy=threshold_jy,
        multiscale=given["multiscale"],
        correct=given["correct"],
        scheduler=given["scheduler"].strip(),
        overwrite=given["overwrite"],
        fit=parse_request({**fit_defaults, **shared, "sourcelist": [vis]}),
    )


def _require_extra() -> None:
    for name in ("ducc0", "radler"):
        try:
            import_module(name)
        except ImportError as error:
            raise IonoError(
                f"ionoimage needs {name}, which cannot be loaded ({error}). Install the extra "
                "'image': pip install \"iono_casa[image]\". It has wheels for Linux only."
            ) from error
