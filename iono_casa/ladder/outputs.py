"""Check and write the files of a fit: the solution, and its maps, regions and report."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from iono_casa.apply.images.maps import map_paths, write_maps
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output
from iono_casa.formats.images import Image
from iono_casa.formats.regions import write_calibrators
from iono_casa.interface.results.fit import FitResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import write_solution
from iono_casa.solution.records import to_json


@dataclass(frozen=True)
class FitOutputs:
    """The files that a fit is to write. None is one that was not asked for."""

    solution: Path
    maps: Path | None
    """The start of the maps' names."""
    regionout: Path | None
    report: Path | None
    overwrite: bool

    def check(self, inputs: list[Path], corrected: Path | None = None) -> None:
        """Refuse, before work starts, any output that cannot be written or would replace an input.

        `corrected` is the image that the same run is to write.
        """
        if self.regionout and self.regionout.suffix.lower() not in (".reg", ".crtf"):
            raise IonoError(f"{self.regionout}: must end in .reg for DS9 or in .crtf for CASA.")
        paths = [path for path in (corrected, self.solution, self.regionout, self.report) if path]
        if self.maps:
            paths += map_paths(self.maps).values()
        for path in paths:
            check_output(path, self.overwrite, inputs)
            if [other.resolve() for other in paths].count(path.resolve()) > 1:
                raise IonoError(f"{path}: is named for two outputs. Give each its own name.")

    def write(self, data: SolutionData, image: Image | None) -> FitResult:
        """Write every file and give ionofit's result. The maps take the grid of `image`."""
        write_solution(data, self.solution, self.overwrite)
        names = [str(self.solution)]
        result: FitResult = {"method": data.method, **to_json(data.info)}
        result["solution"] = str(self.solution)
        if self.regionout and not data.matches["used"].any():
            result["warnings"].append(
                f"{self.regionout}: not written, as there are no calibrators."
            )
        elif self.regionout:
            write_calibrators(data.matches, self.regionout, self.overwrite)
            result["regionout"] = str(self.regionout)
            names.append(result["regionout"])
        if self.report:
            from iono_casa.report.build import build_report

            build_report([str(self.solution)], self.report, overwrite=self.overwrite)
            result["report"] = str(self.report)
            names.append(result["report"])
        if self.maps:
            result["maps"] = write_maps(data, self.maps, self.overwrite, image)
            names += result["maps"].values()
        result["summary"].append(f"Wrote {', '.join(names)}")
        return result
