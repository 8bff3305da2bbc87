"""What the user asked ionofit for, parsed."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from iono_casa.core.observation import Observation
from iono_casa.core.sources import CorrelatedError


@dataclass(frozen=True)
class Input:
    """One observation's files, and what was typed about it. A list stands in for the finder."""

    image: Path | None
    sourcelist: Path | None
    matches: Path | None
    given: Observation

    @property
    def path(self) -> Path:
        """The file that names it in messages."""
        return next(path for path in (self.image, self.sourcelist, self.matches) if path)


@dataclass(frozen=True)
class Request:
    """The fields are those of ionofit."""

    inputs: list[Input]
    vis: Path | None
    reference: list[str]
    reach_arcsec: float | None
    fallback: str
    model: str
    prior: str
    region: Path | None
    threshold: float
    columns: str
    refcolumns: str
    ionosphere: list[str]
    relativeto: str
    f107: float
    calibrators: list[str]
    interpolation: str
    check: list[str]
    checkcolumns: str
    reference_error: CorrelatedError | None

    @property
    def files(self) -> list[Path]:
        """Everything that is read, which no output may replace."""
        own = [path for i in self.inputs for path in (i.image, i.sourcelist, i.matches)]
        names = (*self.reference, *self.check, *self.ionosphere, *self.calibrators)
        named = [Path(name).expanduser() for name in names if len(name) < 250]
        return [path for path in (*own, self.vis, self.region, *named) if path]
