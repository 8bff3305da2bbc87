"""Turn the `ionosphere` parameter into a model: a word, typed numbers, or files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.paths import expanded
from iono_casa.downloads.tec_maps import cached_map, fetch_map
from iono_casa.formats.ionex import is_ionex, read_ionex
from iono_casa.formats.ionosonde import read_stations
from iono_casa.ionosphere.iri import check_flux, iri_forecast
from iono_casa.ionosphere.layers import PEAK_KM, THICKNESS_KM, Forecast, Ionosphere, ParabolicLayer
from iono_casa.ionosphere.maps import map_forecast
from iono_casa.ionosphere.sondes import sonde_forecast
from iono_casa.ionosphere.typed import Typed, typed_forecast

_WORDS = ("auto", "iri", "download")
_MAX_JSON_BYTES = 16 << 20


def choose_ionosphere(words: Sequence[str], f107: float = 0.0) -> Ionosphere:
    """Give the model that the words name. Files are read at once, to refuse a bad one early."""
    check_flux(f107)
    if len(words) <= 1 and (word := "".join(words).strip().lower() or "auto") in _WORDS:
        return partial(_by_word, word, f107)
    files, numbers = _files_and_numbers(words)
    maps = [path for path in files if is_ionex(path)]
    if maps:
        if len(maps) < len(files) or numbers:
            raise IonoError(
                f"{maps[0]}: a TEC map cannot be mixed with another kind of ionosphere."
            )
        return partial(map_forecast, [one for path in maps for one in read_ionex(path)])
    typed = Typed.parse(numbers)
    if not files:
        return partial(typed_forecast, typed)
    stations = read_stations(files)
    if set(typed.numbers) - {"height", "thickness"}:
        raise IonoError(f"{files[0]}: only height= and thickness= can be added to ionosonde data.")
    layer = ParabolicLayer.peaked(
        typed.one("height", PEAK_KM), typed.one("thickness", THICKNESS_KM)
    )
    return partial(sonde_forecast, stations, layer, f107=f107)


def _files_and_numbers(words: Sequence[str]) -> tuple[list[Path], list[str]]:
    """Sort the words into files and name=value pairs. A sounding's file gives such pairs."""
    files, numbers = [], []
    for word in expanded(words):
        path = Path(word).expanduser()
        if os.path.isfile(path):  # noqa: PTH113 (which, unlike Path's, takes any length of name)
            if (sounded := _sounding(path)) is None:
                files.append(path)
            else:
                numbers += sounded.split(",")
        elif re.match(r"\s*\w+\s*=", word):
            numbers += re.split(r"[,\s]\s*(?=\w+\s*=)", word.strip())
        else:
            raise IonoError(
                f"ionosphere: {word} is not a file. Give IONEX, ionosonde or ionosound files, "
                "numbers such as 'tec=20,dtec_dlat=-0.8', or just one of 'auto', 'iri' and "
                "'download'."
            )
    return files, numbers


def _sounding(path: Path) -> str | None:
    """Read the name=value pairs of an ionosound result. A file that is not JSON gives None."""
    with path.open("rb") as file:
        start = file.read(64)
        if not start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            return None
        text = start + file.read(_MAX_JSON_BYTES)
    try:
        words = json.loads(text).get("ionosphere")
    except (ValueError, RecursionError):
        words = None
    if not isinstance(words, str) or "tec=" not in words:
        raise IonoError(
            f"{path}: is not a result of ionosound with a fitted ionosphere. Use 'iri'."
        )
    return words


def _by_word(word: str, f107: float, site: Site, times_mjd: Sequence[float]) -> Forecast:
    """Forecast from cached or downloaded TEC maps, or from IRI if a day has none."""
    find: Callable[[int], Path | None] = fetch_map if word == "download" else cached_map
    paths = [None] if word == "iri" else [find(day) for day in sorted({*map(int, times_mjd)})]
    if None in paths:
        return iri_forecast(site, times_mjd, f107)
    maps = [one for path in paths if path for one in read_ionex(path)]
    return map_forecast(maps, site, times_mjd)
