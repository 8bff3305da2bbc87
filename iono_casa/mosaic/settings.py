"""The parsed arguments of ionomosaic, and the names of the files that it writes."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

from iono_casa.batch.settings import BatchSettings
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.core.quantities import parse_angle
from iono_casa.ladder.verdict import VerdictLimits
from iono_casa.surveys.records import survey_named

# A flux scale that is being mended may be further off than one that is left as it is.
_MENDED_FLUX_LIMIT = 3.0
_LIMITS = {"error": 0, "blur": 1, "noise": 1, "flux": 1, "matches": -1}  # what each must exceed


@dataclass(frozen=True)
class MosaicSettings:
    """The arguments of ionomosaic, whose docstring describes them.

    `fit` holds those that ionofit has too. `limits` is None to keep every snapshot, and `pb` is
    None to use no primary beams.
    """

    images: list[str]
    outfile: Path
    fit: BatchSettings
    solutions: list[Path]
    pb: list[Path] | None
    pbcor: str
    pblimit: float
    template: Path | None
    limits: VerdictLimits | None
    fluxscale: str
    fluxcolumns: str
    deblur: bool
    scheduler: str
    report: Path | None
    overwrite: bool

    @property
    def is_fitted(self) -> bool:
        """True if the snapshots' offsets are to be measured."""
        return not self.solutions and self.fit.arguments.get("reference") != ["none"]

    def beside(self, ending: str) -> Path:
        """Name a file after the mosaic, as "weight.fits" gives ``mosaic.weight.fits``."""
        stem = re.sub(r"(?i)\.(fits?|fts|image|im)(\.(gz|bz2|fz))?$", "", self.outfile.name)
        return self.outfile.with_name(f"{stem}.{ending}")


def parse_fluxscale(names: list[str]) -> str:
    """Parse `fluxscale`, and refuse a catalogue that is missing before any work is done."""
    name = names[0] if names else "none"
    if len(names) > 1:
        raise IonoError(f"{name}: fluxscale takes one catalogue, since each has its own scale.")
    if name.lower() in ("none", "self"):
        return name.lower()
    return name if survey_named(name) else str(existing(name))


def parse_limits(text: str, mends_flux: bool) -> VerdictLimits | None:
    """Parse `reject`: "auto", "none", or limits as in "blur=1.3,error=20arcsec"."""
    limits = VerdictLimits(flux=_MENDED_FLUX_LIMIT) if mends_flux else VerdictLimits()
    if (text := text.strip().lower()) in ("", "auto", "none"):
        return None if text == "none" else limits
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        try:
            number = parse_angle(value, "reject's error") if name == "error" else float(value)
        except ValueError:
            number = None
        if name not in _LIMITS or number is None or not number > _LIMITS[name]:
            raise IonoError(
                f"ionomosaic: reject={item!r} is no limit. Give 'auto', 'none', or some of "
                "'error=20arcsec,blur=1.2,noise=5,flux=1.7,matches=30', with ratios over 1."
            )
        limits = replace(limits, **{"error_arcsec" if name == "error" else name: number})
    return limits
