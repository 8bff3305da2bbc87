"""Parse the arguments that ionofit, ionocorrect and ionobatch share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from iono_casa.core import quantities
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing, tagged
from iono_casa.core.observation import Observation
from iono_casa.core.paths import as_list, input_files
from iono_casa.core.quantities import is_given
from iono_casa.core.sources import CorrelatedError
from iono_casa.ladder.check import refuse_own_reference
from iono_casa.ladder.outputs import FitOutputs
from iono_casa.ladder.request import Input, Request
from iono_casa.surveys.records import survey_named, survey_names

T = TypeVar("T")
# No ionosphere that can be imaged through moves a source this far.
_MAX_OFFSET_LIMIT_ARCSEC = 10 * 3600


def parse_request(given: Mapping[str, Any]) -> Request:
    """Turn a task's arguments, by name, into a request, or refuse them with an IonoError."""
    inputs, max_offset_arcsec = _inputs(given), _max_offset_arcsec(given["maxoffset"])
    if not given["threshold"] >= 3:
        raise IonoError(f"threshold={given['threshold']} would find only noise. Use 3 or more.")
    request = Request(
        inputs=inputs,
        vis=existing(given["vis"]) if is_given(given["vis"]) else None,
        reference=_words(given["reference"]),
        max_offset_arcsec=max_offset_arcsec,
        fallback=given["fallback"],
        model=given["model"],
        prior=given["prior"],
        region=existing(given["region"]) if is_given(given["region"]) else None,
        threshold=given["threshold"],
        columns=given["columns"],
        refcolumns=given["refcolumns"],
        ionosphere=_words(given["ionosphere"]),
        relativeto=given["relativeto"],
        f107=given["f107"],
        calibrators=as_list(given["calibrators"]),
        interpolation=given["interpolation"],
        check=_words(given["check"]),
        checkcolumns=given["checkcolumns"],
        reference_error=_reference_error(given["referror"]),
    )
    refuse_own_reference(request.check, request.reference)
    if is_given(given.get("facets")):
        from iono_casa.formats.facets import read_facets

        path = existing(given["facets"])
        return replace(request, facet_file=path, facets=read_facets(path))
    return request


def parse_outputs(given: Mapping[str, Any], named_after: Path) -> FitOutputs:
    """Take the outputs from a task's arguments. By default `named_after` names the solution."""
    maps, regionout, report, solution = (
        Path(given[key]).expanduser() if is_given(given[key]) else None
        for key in ("maps", "regionout", "report", "solution")
    )
    solution = solution or tagged(named_after, "sol", ".fits")
    return FitOutputs(solution, maps, regionout, report, given["overwrite"])


def _inputs(given: Mapping[str, Any]) -> list[Input]:
    """Pair each image with its list, and with the frequency, time and beam typed for it."""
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
    return [
        Input(
            image=images[k] if images else None,
            sourcelist=lists[k] if lists else None,
            matches=tables[k] if tables else None,
            given=Observation(frequencies[k], time_mjd=times[k], site=site, beam=beams[k]),
        )
        for k in range(count)
    ]


def _max_offset_arcsec(value: Any) -> float | None:
    """Parse `maxoffset`. None leaves it to the frequency and the beam."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return None
    arcsec = quantities.parse_angle(value, "maxoffset")
    if arcsec and arcsec > _MAX_OFFSET_LIMIT_ARCSEC:
        raise IonoError(f"maxoffset={value!r} is over the limit of 10 degrees.")
    return arcsec


def _reference_error(value: Any) -> CorrelatedError | None:
    """Parse `referror`. None leaves it to the reference."""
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
    return [name.lower() if name.lower() in ("auto", "none", "self") else name for name in names]


def _files(value: Any) -> list[Path]:
    return input_files(as_list(value))


def _each(value: Any, count: int, name: str, parse: Callable[[Any], T], mark: str = ",") -> list[T]:
    """Parse the parameter `name`: one value for all `count` inputs, or one each between `mark`s."""
    items = [value]
    if isinstance(value, str):
        items = value.split(mark)
    elif getattr(value, "ndim", isinstance(value, list | tuple)) and len(value) == count:
        items = list(value)
    if len(items) not in (1, count):
        raise IonoError(f"{name} has {len(items)} values for {count} input(s). Give 1 or {count}.")
    return [parse(item) for item in items] * (count // len(items))
