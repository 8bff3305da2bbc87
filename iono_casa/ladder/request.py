"""The parsed arguments of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from iono_casa.core.facets import Facets
from iono_casa.core.observation import Observation
from iono_casa.core.paths import possible_files
from iono_casa.core.sources import CorrelatedError


@dataclass(frozen=True)
class Input:
    """The files of one observation, and what the user typed about it.

    If there is a source list or a table of matches, sources are not sought in the image.
    """

    image: Path | None
    sourcelist: Path | None
    matches: Path | None
    given: Observation

    @property
    def path(self) -> Path:
        """The file that names this input in messages."""
        return next(path for path in (self.image, self.sourcelist, self.matches) if path)


@dataclass(frozen=True)
class Request:
    """The arguments of ionofit, parsed. The task's docstring describes them.

    `max_offset_arcsec` is its `maxoffset` and `reference_error` its `referror`. None stands for
    "auto" in both. `facets` is what `facet_file` holds.
    """

    inputs: list[Input]
    vis: Path | None
    reference: list[str]
    max_offset_arcsec: float | None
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
    facet_file: Path | None = None
    facets: Facets | None = None

    @property
    def is_relative(self) -> bool:
        """True if the snapshots are to be aligned to their own mean positions."""
        return self.reference == ["self"]

    @property
    def files(self) -> list[Path]:
        """Every file that is read, none of which an output may replace."""
        own = [path for i in self.inputs for path in (i.image, i.sourcelist, i.matches)]
        names = (*self.reference, *self.check, *self.ionosphere, *self.calibrators)
        named = possible_files(names)
        return [path for path in (*own, self.vis, self.region, self.facet_file, *named) if path]
