"""Parse the arguments that ionofit, ionocorrect and ionobatch share."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, TypeVar

from iono_casa.core import quantities
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing, tagged
from iono_casa.core.observation import Observation
from iono_casa.core.paths import as_list, input_files
from iono_casa.core.quantities import is_given
from iono_casa.core.sources import CorrelatedError
from iono_casa.formats.facets import read_facets
from iono_casa.ladder.check import refuse_own_reference
from iono_casa.ladder.outputs import FitOutputs
from iono_casa.ladder.request import Input, Request
from iono_casa.surveys.records import survey_named, survey_names

T = TypeVar("T")
_Name: TypeAlias = str | os.PathLike[str]
_Names: TypeAlias = _Name | Sequence[_Name]
# No ionosphere that can be imaged through moves a source this far.
_MAX_OFFSET_LIMIT_ARCSEC = 10 * 3600


class FitArguments(TypedDict):
    """The arguments of ionofit that make a request, as typed. Its docstring describes them."""

    imagename: _Names
    sourcelist: _Names
    matches: _Names
    columns: str
    frequency: Any
    beam: Any
    time: Any
    site: Any
    vis: _Name
    reference: _Names
    refcolumns: str
    referror: Any
    check: _Names
    checkcolumns: str
    maxoffset: Any
    model: str
    prior: str
    region: _Name
    threshold: float
    facets: _Name
    fallback: str
    ionosphere: _Names
    relativeto: str
    f107: float
    calibrators: _Names
    interpolation: str


def parse_request(given: FitArguments | dict[str, Any]) -> Request:
    """Turn a task's arguments into a request, or refuse them with an IonoError."""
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
    if is_given(given["facets"]):
        path = existing(given["facets"])
        return replace(request, facet_file=path, facets=read_facets(path))
    return request


def parse_outputs(
    named_after: Path,
    solution: _Name,
    overwrite: bool,
    *,
    maps: _Name = "",
    regionout: _Name = "",
    report: _Name = "",
) -> FitOutputs:
    """Name the outputs of a fit. By default the solution is `named_after` that file."""

    def path(name: _Name) -> Path | None:
        return Path(name).expanduser() if is_given(name) else None

    own = path(solution) or tagged(named_after, "sol", ".fits")
    return FitOutputs(own, path(maps), path(regionout), path(report), overwrite)


def _inputs(given: FitArguments | dict[str, Any]) -> list[Input]:
    """Pair each image with its list, and with the frequency, time and beam typed for it."""
    names = given["imagename"], given["sourcelist"], given["matches"]
    images, lists, tables = (input_files(as_list(one)) for one in names)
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
