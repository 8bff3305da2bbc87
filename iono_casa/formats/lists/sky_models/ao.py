"""Read André Offringa's sky models, the blocks in braces that mwa-reduce and hyperdrive take."""

from __future__ import annotations

import math
import re
from itertools import islice

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sky_models.base import ModelComponent, ModelSheet, line_at
from iono_casa.formats.lists.sky_models.coordinates import SexagesimalAngle, Word
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.units import HERTZ, HOUR, JANSKY

_START = re.compile(r"\s*(skymodel\s+fileformat\b|(source\s*\{.*)?component\s*\{)", re.IGNORECASE)
_TOKEN = re.compile(
    r'(//[^\r\n]*|#[^\r\n]*|/\*.*?(?:\*/|\Z))|"[^"\r\n]*"|[{}]|[^\s{};]+', re.DOTALL
)
_ARGUMENTS = {"position": 2, "type": 1, "shape": 1, "major-axis": 1, "frequency": 2}
_ARGUMENTS |= {"fluxdensity": 2}


def read_ao(text: Text, choices: ColumnChoices) -> ModelSheet | None:
    """Return the model, or None if the text is in another format."""
    if not any(map(_START.match, text.lines[:200])):
        return None
    tokens = _TOKEN.finditer("".join(text.lines))
    words = (Word(token.start(), token[0]) for token in tokens if not token[1])
    components: list[ModelComponent] = []
    blocks: list[Word] = []
    found: dict[str, list[Word]] = {}
    inside, last = False, Word(0, "")
    for word in words:
        key = word.text.lower()
        if key == "{":
            blocks.append(last)
            if last.text.lower() == "component":
                if inside:
                    raise _refusal(text, last, "a component starts inside another")
                inside, found = True, {}
        elif key == "}":
            if not blocks:
                raise _refusal(text, word, "this brace closes nothing")
            if (block := blocks.pop()).text.lower() == "component":
                components.append(_component(block, found))
                inside = False
        elif key == "position" and (not inside or key in found):
            raise _refusal(text, word, "this position has no component of its own")
        elif inside and key in _ARGUMENTS:
            arguments = list(islice(words, _ARGUMENTS[key]))
            if len(arguments) < _ARGUMENTS[key] or any(a.text in "{}" for a in arguments):
                raise _refusal(text, word, f"{key} lacks a value")
            found.setdefault(key, arguments)
        last = word
    if blocks:
        raise _refusal(text, blocks[-1], "this block is never closed")
    # The format's two parsers have no mark for comments in common, so the file gains none.
    return ModelSheet(text, "AO sky model", components, ra_unit="hour", takes_comments=False)


def _component(block: Word, found: dict[str, list[Word]]) -> ModelComponent:
    if "position" not in found:
        return ModelComponent(block.start)
    ra, dec = found["position"]
    flux_jy = frequency_hz = math.nan
    if flux := found.get("fluxdensity"):
        flux_jy = flux[1].number * JANSKY.get(flux[0].text.lower(), 1.0)
    if frequency := found.get("frequency"):
        frequency_hz = frequency[0].number * HERTZ.get(frequency[1].text.lower(), 1e6)
    shape = found.get("shape") or found.get("major-axis")
    is_point = not shape or found.get("type", [block])[0].text.lower() == "point"
    return ModelComponent(
        ra.start,
        [SexagesimalAngle(ra, HOUR)],
        [SexagesimalAngle(dec, 1.0)],
        flux_jy=flux_jy,
        size_arcsec=shape[0].number if shape and not is_point else 0.0,
        frequency_hz=frequency_hz,
    )


def _refusal(text: Text, word: Word, problem: str) -> IonoError:
    return IonoError(
        f"{text.path}, line {line_at(text, word.start)}: is an AO sky model, but {problem}. Check "
        "that the file is whole."
    )
