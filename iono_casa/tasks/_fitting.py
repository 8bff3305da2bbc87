"""What ionofit and ionocorrect share: their arguments, parsed, and the files that they write."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from iono_casa.core import quantities
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing, tagged
from iono_casa.core.observation import Observation
from iono_casa.core.paths import input_files
from iono_casa.core.quantities import is_given
from iono_casa.core.sources import CorrelatedError
from iono_casa.interface.spec import Result, as_list
from iono_casa.ladder.check import refuse_own_reference
from iono_casa.ladder.request import Input, Request
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import write_solution
from iono_casa.solution.records import to_json
from iono_casa.surveys.records import survey_named, survey_names

T = TypeVar("T")
_LONGEST_REACH_ARCSEC = 10 * 3600


def parse_request(given: Mapping[str, Any]) -> Request:
    """From the task's arguments, by name."""
    images, lists, tables = (_files(given[key]) for key in ("imagename", "sourcelist", "matches"))
    count = max(map(len, (images, lists, tables)))
    if not count:
        raise IonoError("Nothing to fit. Give imagename, sourcelist or matches.")
    if lists and tables:
        raise IonoError(f"{tables[0]}: holds measured positions already. Leave out sourcelist.")
    if images and len(lists + tables) not in (0, len(images)):
        raise IonoError(f"{images[0]}: give one list for each image, or none.")
    frequencies = _each(given["frequency"], count, "frequency", quantities.parse_frequency)
    times = _each(given["time"], count, "time", quantities.parse_time)
    beams = _each(given["beam"], count, "beam", quantities.parse_beam, ";")
    site = quantities.parse_site(given["site"])
    inputs = [
        Input(
            image=images[k] if images else None,
            sourcelist=lists[k] if lists else None,
            matches=tables[k] if tables else None,
            given=Observation(frequencies[k], time_mjd=times[k], site=site, beam=beams[k]),
        )
        for k in range(count)
    ]
    reach = given["maxoffset"]
    automatic = isinstance(reach, str) and reach.strip().lower() == "auto"
    reach_arcsec = None if automatic else quantities.parse_angle(reach, "maxoffset")
    if reach_arcsec and reach_arcsec > _LONGEST_REACH_ARCSEC:
        raise IonoError(f"maxoffset={reach!r} is over the limit of 10 degrees.")
    if not given["threshold"] >= 3:
        raise IonoError(f"threshold={given['threshold']} would find only noise. Use 3 or more.")
    parsed: dict[str, Any] = {
        **given,
        "inputs": inputs,
        "reach_arcsec": reach_arcsec,
        "calibrators": as_list(given["calibrators"]),
        **{
            key: existing(given[key]) if is_given(given[key]) else None for key in ("vis", "region")
        },
        **{key: _words(given[key]) for key in ("reference", "ionosphere", "check")},
        "reference_error": _reference_error(given["referror"]),
    }
    refuse_own_reference(parsed["check"], parsed["reference"])
    return Request(**{f.name: parsed[f.name] for f in fields(Request)})


def _reference_error(value: Any) -> CorrelatedError | None:
    """None leaves it to the reference."""
    if not is_given(value) or (isinstance(value, str) and value.strip().lower() == "auto"):
        return None
    if isinstance(value, str) and (survey := survey_named(value)):
        return survey.correlated_error
    if isinstance(value, str) and value.strip().lower() == "none":
        return CorrelatedError()
    try:
        return CorrelatedError(quantities.parse_angle(value, "referror") or 0.0)
    except IonoError as error:
        raise IonoError(f"{error} It may also be 'none', or one of {survey_names()}.") from None


def _words(value: Any) -> list[str]:
    names = as_list(value) or ["auto"]
    return [name.lower() if name.lower() in ("auto", "none") else name for name in names]


def _files(value: Any) -> list[Path]:
    return input_files(as_list(value))


def _each(value: Any, count: int, name: str, parse: Callable[[Any], T], mark: str = ",") -> list[T]:
    """One value for all the inputs, or one for each."""
    items = [value]
    if isinstance(value, str):
        items = value.split(mark)
    elif getattr(value, "ndim", isinstance(value, list | tuple)) and len(value) == count:
        items = list(value)
    if len(items) not in (1, count):
        raise IonoError(f"{name} has {len(items)} values for {count} input(s). Give 1 or {count}.")
    return [parse(item) for item in items] * (count // len(items))


@dataclass(frozen=True)
class Outputs:
    """The solution file, and what was asked for beside it."""

    solution: Path
    maps: Path | None
    regionout: Path | None
    report: Path | None
    overwrite: bool

    @classmethod
    def checked(
        cls, given: Mapping[str, Any], request: Request, image: Path | None = None
    ) -> Outputs:
        """Refuse any that cannot be written before work starts. `image` is the corrected one."""
        maps, regionout, report, solution = (
            Path(given[key]).expanduser() if is_given(given[key]) else None
            for key in ("maps", "regionout", "report", "solution")
        )
        solution = solution or tagged(image or request.inputs[0].path, "sol", ".fits")
        if regionout and regionout.suffix.lower() not in (".reg", ".crtf"):
            raise IonoError(f"{regionout}: must end in .reg for DS9 or in .crtf for CASA.")
        paths = [path for path in (image, solution, regionout, report) if path]
        if maps:
            from iono_casa.apply.images.maps import map_paths

            paths += map_paths(maps).values()
        for path in paths:
            check_output(path, given["overwrite"], request.files)
            if [other.resolve() for other in paths].count(path.resolve()) > 1:
                raise IonoError(f"{path}: is named for two outputs. Give each its own name.")
        return cls(solution, maps, regionout, report, given["overwrite"])

    def named(self, data: SolutionData) -> SolutionData:
        """The solution under the name that it will have."""
        return replace(data, name=str(self.solution))

    def write(self, data: SolutionData, request: Request) -> Result:
        """Write them all, and give ionofit's result."""
        write_solution(data, self.solution, self.overwrite)
        written: Result = {"solution": str(self.solution)}
        warnings = list(data.info.warnings)
        if self.regionout and not data.matches["used"].any():
            warnings.append(f"{self.regionout}: not written, as there are no calibrators.")
        elif self.regionout:
            from iono_casa.formats.regions import write_calibrators

            write_calibrators(data.matches, self.regionout, self.overwrite)
            written["regionout"] = str(self.regionout)
        if self.report:
            from iono_casa.tasks import ionoreport

            ionoreport(self.solution, self.report, overwrite=self.overwrite)
            written["report"] = str(self.report)
        names = list(written.values())
        if self.maps:
            from iono_casa.apply.images.maps import write_maps

            written["maps"] = write_maps(data, self.maps, self.overwrite, request.inputs[0].image)
            names += written["maps"].values()
        summary = [*data.info.summary, f"Wrote {', '.join(names)}"]
        return {"method": data.method, **to_json(data.info), **written} | {
            "summary": summary,
            "warnings": warnings,
        }
