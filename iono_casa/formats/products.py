"""Recognise the products of tclean and WSClean by their file names."""

from __future__ import annotations

import re
from pathlib import Path

from iono_casa.core.paths import with_prefix

_FITS_ENDING = r"\.(?:fits?|fts)(?:\.(?:gz|bz2|fz))?"
FITS_NAME = re.compile(f".*{_FITS_ENDING}", re.IGNORECASE)
_TCLEAN = (
    r"\.(?P<kind>image|residual|model|mask|psf|pb|pbcor|alpha|beta|weight|sumwt|gridwt)"
    rf"(?:\.(?:tt\d+|pbcor|error|iono))*(?:{_FITS_ENDING})?"
)
_WSCLEAN = (
    r"(?:-(?:[td]?\d{4}|MFS|[IQUV]|[XYRL]{2}i?))*-(?P<kind>image|residual|dirty|model|mask|psf|beam)"
    rf"(?:-(?:pb|fpb|\d\d?|[IQUV]|[XY]{{2}}i?))*(?:\.iono)?{_FITS_ENDING}"
)
_SOURCE_LIST = r"(?:-t\d{4})?-(?P<kind>sources)(?:-f?pb)?\.txt"
_ENDINGS = [re.compile(f"(?:{pattern})$") for pattern in (_TCLEAN, _WSCLEAN, _SOURCE_LIST)]
_TCLEAN_IMAGE = re.compile(rf"(.+?)(?:\.(?:image|residual|pbcor|tt0|iono))+(?:{_FITS_ENDING})?")
_WSCLEAN_IMAGE = re.compile(rf"(.+)-(?:image|dirty|residual)(?:-f?pb)?(?:\.iono)?{_FITS_ENDING}")
_INTERVAL = re.compile(r"(.*-t(\d{4,}))(?:[-._].*)?")
# What imagers, source finders and this package add to a name, and the endings of formats.
_ADDED = re.compile(
    r"(?:[-._](?:image|residual|dirty|model|mask|f?pb|pbcor|alpha|beta|error|tt\d|mfs|[iquv]|xx|yy"
    r"|rr|ll|iono|sources|comp|isle|pybds[fm]|srl|gaul|cat|xm|rms|bkg|fits?|fts|gz|bz2|fz|im|img"
    r"|e?csv|tsv|txt|dat|tbl|vot|xml|reg|crtf|sky|skymodel))+$",
    re.IGNORECASE,
)
_OF_THE_TELESCOPE = ("psf", "pb", "beam", "weight", "sumwt", "gridwt")


def product_kind(path: Path) -> str:
    """Return a product's kind, such as "image", "model" or "psf", or "" if no imager named it."""
    found = (ending.search(path.name) for ending in _ENDINGS)
    return next((parts["kind"] for parts in found if parts), "")


def is_instrumental(path: Path) -> bool:
    """Say whether a file is a PSF, primary beam or weights, which the ionosphere does not move."""
    return product_kind(path) in _OF_THE_TELESCOPE


def primary_beam_of(path: Path) -> Path | None:
    """Find the primary beam that tclean or WSClean wrote beside an image."""
    names = []
    if parts := _TCLEAN_IMAGE.fullmatch(path.name):
        names = [f"{parts[1]}.pb{end}" for end in ("", ".tt0", ".fits", ".tt0.fits")]
    elif parts := _WSCLEAN_IMAGE.fullmatch(path.name):
        stems = dict.fromkeys([parts[1], re.sub(r"-[IQUV]$", "", parts[1])])
        names = [f"{stem}-beam{end}.fits" for stem in stems for end in ("", "-I")]
    elif parts := re.fullmatch(f"(.+){_FITS_ENDING}", path.name):
        names = [f"{parts[1]}.pb.fits", f"{parts[1]}-beam.fits"]
    found = (path.with_name(name + packed) for name in names for packed in ("", ".gz", ".fz"))
    return next((one for one in found if one.exists()), None)


def without_beam_correction(path: Path) -> Path:
    """Take from an image's name any sign that it has been divided by its primary beam."""
    sign = r"[-._]pbcorr?(?=[-._]|$)|(?:(?<=-image)|(?<=-dirty)|(?<=-residual))-f?pb\b"
    return path.with_name(re.sub(sign, "", path.name) or path.name)


def interval_number(path: Path) -> int | None:
    """Return the number that WSClean gave a snapshot, as in "-t0007", or None."""
    return int(parts[2]) if (parts := _INTERVAL.fullmatch(path.name)) else None


def observation_name(path: Path) -> str:
    """Return the part of a name that an image shares with its model, residual and source lists."""
    return parts[1] if (parts := _INTERVAL.fullmatch(path.name)) else _ADDED.sub("", path.name)


def products_of(prefix: Path) -> list[Path]:
    """Return the files that an imager wrote under this name."""
    return sorted(
        path
        for path in with_prefix(prefix)
        if any(ending.match(path.name, len(prefix.name)) for ending in _ENDINGS)
        and ".iono." not in f"{path.name[len(prefix.name) :]}."
    )
