"""Keep the measured snapshots of an image in a file, so that no window has to open the image."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.files import replacing
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.finder.blur import Shapes
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.timing import MeasuredInput
from iono_casa.solution.records import from_json
from iono_casa.timing.files import DatedFile

_COLUMNS = [column.name for column in fields(Sources)]


@dataclass(frozen=True, eq=False)
class SavedImage:
    """Each time of the image at `path` before it is matched, and the finder's warnings."""

    path: Path
    inputs: list[MeasuredInput]
    warnings: list[str]

    @property
    def snapshots(self) -> list[Snapshot]:
        """The snapshots of all its times."""
        return [snapshot for one in self.inputs for snapshot in one.snapshots]

    def write(self, target: Path) -> None:
        """Write it as numpy's archive of plain arrays."""
        parts = [
            {
                "name": one.name,
                "failure": one.failure,
                "centre": one.circle.centre.tolist(),
                "radius_rad": one.circle.radius_rad,
                "observation": asdict(one.observation),
                "count": len(one.sources),
                "stated": one.shapes and asdict(one.shapes.beam),
                "file": asdict(measured.file) | {"path": None},
            }
            for measured in self.inputs
            for one in measured.snapshots
        ]
        about = json.dumps({"path": str(self.path), "warnings": self.warnings, "parts": parts})
        sources = Sources.join([one.sources for one in self.snapshots])
        columns = np.array([getattr(sources, name) for name in _COLUMNS])
        reasons = np.concatenate([one.reasons for one in self.snapshots])
        shapes: dict[str, Any] = {
            f"shapes{number}": np.c_[own.peak, own.noise, own.covariance.reshape(-1, 4)]
            for number, one in enumerate(self.snapshots)
            if (own := one.shapes)
        }
        with replacing(target, overwrite=True) as partial, partial.open("wb") as file:
            np.savez_compressed(file, about=about, columns=columns, reasons=reasons, **shapes)

    @classmethod
    def read(cls, path: Path) -> SavedImage:
        """Read a file that `write` made."""
        with np.load(path, allow_pickle=False) as archive:
            held = dict(archive)
        about, columns, reasons = json.loads(str(held["about"])), held["columns"], held["reasons"]
        inputs: dict[DatedFile, list[Snapshot]] = {}
        image, start = Path(about["path"]), 0
        for number, part in enumerate(about["parts"]):
            rows, start = slice(start, start + part["count"]), start + part["count"]
            circle = Circle(np.array(part["centre"]), part["radius_rad"])
            known = from_json(Observation, part["observation"], str(path))
            sources = Sources(*columns[:, rows])
            file = DatedFile(image, known)  # all that the released version kept
            if stored := part.get("file"):
                header = from_json(Observation, stored["header"], str(path))
                file = DatedFile(**stored | {"path": image, "header": header})
            shapes = None
            if stated := part.get("stated"):
                own = held[f"shapes{number}"]
                shapes = Shapes(Beam(**stated), own[:, 0], own[:, 1], own[:, 2:].reshape(-1, 2, 2))
            inputs.setdefault(file, []).append(
                Snapshot(
                    part["name"],
                    circle,
                    known,
                    sources,
                    reasons[rows],
                    failure=part["failure"],
                    shapes=shapes,
                )
            )
        return cls(image, [MeasuredInput(*one) for one in inputs.items()], about["warnings"])
