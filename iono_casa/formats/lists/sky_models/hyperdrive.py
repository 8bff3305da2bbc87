"""Read hyperdrive's source lists, in YAML or JSON: for each source, a list of components.

Both are read as a stream of YAML events, which say where each value stands. No object is built
from the file and no alias is expanded, so a hostile file can neither run code nor fill memory.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sky_models.base import ModelComponent, ModelSheet, line_at
from iono_casa.formats.lists.sky_models.coordinates import PlainAngle, Word
from iono_casa.formats.text.encoding import Text

Node: TypeAlias = "Word | list[Node] | dict[str, Node]"

_MARK = re.compile(r"""^[^#\r\n]+?\b(?:comp|flux)_type["']?[ \t]*:""", re.MULTILINE)
_DEEPEST = 16  # a shapelet's coefficient, the deepest thing in the format, is at level 7
_SPECTRA = ("list", "power_law", "curved_power_law", "fd")


def read_hyperdrive(text: Text, choices: ColumnChoices) -> ModelSheet | None:
    """Return the model, or None if the text is in another format."""
    top = "".join(line[:100_000] for line in text.lines[:2000])[:200_000]
    is_json = top.lstrip().startswith("{")
    if "_type" not in top or not (
        re.search(r'"(comp|flux)_type"\s*:', top) or _MARK.search(top.replace("\r", "\n"))
    ):
        return None
    import yaml

    kind = f"hyperdrive {'JSON' if is_json else 'YAML'} source list"
    reader = _EventReader(text, kind, is_json)
    try:
        components = list(reader.components())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = f"it is damaged or cut short ({getattr(error, 'problem', None) or error})"
        raise reader.refusal(mark.index if mark else 0, problem) from None
    return ModelSheet(text, kind, components, takes_comments=not is_json)


class _EventReader:
    def __init__(self, text: Text, kind: str, is_json: bool) -> None:
        import yaml

        self._text, self._kind, self._content = text, kind, "".join(text.lines)
        # In ASCII of the same length, every build of the parser counts places in the same way.
        content = re.sub(r"[^\t\n\r -~]", "_", self._content.replace("\xa0", " "))
        content = re.sub(r"\\.", "__", content.replace("\t", " ")) if is_json else content
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self._events: Iterator[Any] = yaml.parse(content, loader)
        self._anchors: dict[str, Node] = {}
        self._shared: dict[int, int] = {}
        """By the identity of each node that an alias repeats, where that alias stands."""

    def refusal(self, start: int, problem: str) -> IonoError:
        return IonoError(
            f"{self._text.path}, line {line_at(self._text, start)}: looks like a {self._kind}, but "
            f"{problem}. Correct it, or write it again with hyperdrive srclist-convert."
        )

    def components(self) -> Iterator[ModelComponent]:
        anchored: list[Node] = []
        for event in self._events:
            if _kind_of(event) in ("Scalar", "Alias", "SequenceStart"):
                if getattr(event, "value", None) != "":
                    raise self.refusal(event.start_mark.index, "it does not name its sources")
            elif _kind_of(event) == "MappingStart":
                for name, source in self._pairs(1):
                    if not isinstance(source, list):
                        raise self.refusal(name.start, f"{name.text[:60]!r} is no list")
                    self._refuse_shared([source])
                    for entry in source:
                        ra, dec = self._position(name, entry)
                        anchored += [source, entry, ra, dec] if self._anchors else []
                        yield _component(entry, ra, dec)
        self._refuse_shared(anchored)

    def _position(self, name: Word, entry: Node) -> tuple[Word, Word]:
        ra, dec = (entry.get(key) if isinstance(entry, dict) else None for key in ("ra", "dec"))
        if not isinstance(ra, Word) or not isinstance(dec, Word):
            raise self.refusal(name.start, f"a component of {name.text[:60]!r} has no ra and dec")
        return ra, dec

    def _refuse_shared(self, nodes: list[Node]) -> None:
        for node in nodes:
            if id(node) in self._shared:
                problem = "an alias repeats a position, which then cannot move by itself"
                raise self.refusal(self._shared[id(node)], problem)

    def _pairs(self, depth: int) -> Iterator[tuple[Word, Node]]:
        while _kind_of(event := next(self._events)) != "MappingEnd":
            if not isinstance(key := self._node(event, depth), Word):
                raise self.refusal(event.start_mark.index, "a key is not a name")
            yield key, self._node(next(self._events), depth)

    def _node(self, event: Any, depth: int) -> Node:
        kind, start = _kind_of(event), event.start_mark.index
        if depth > _DEEPEST:
            raise self.refusal(start, f"it is nested over {_DEEPEST} levels deep")
        if kind == "Alias":
            if event.anchor not in self._anchors:
                raise self.refusal(start, "an alias refers to nothing, or to itself")
            self._shared[id(self._anchors[event.anchor])] = start
            return self._anchors[event.anchor]
        if "python" in (event.tag or ""):
            raise self.refusal(start, "it holds a Python object, which is never loaded")
        node: Node
        if kind == "Scalar":
            # The event starts at its anchor or tag, so the value is found from its end.
            end = event.end_mark.index - (event.style in ("'", '"'))
            start = max(end - len(event.value), 0)
            node = Word(start, "" if event.style in ("|", ">") else self._content[start:end])
        elif kind == "SequenceStart":
            node = []
            while _kind_of(inner := next(self._events)) != "SequenceEnd":
                node.append(self._node(inner, depth + 1))
        else:
            node = {}
            for key, value in self._pairs(depth + 1):
                if key.text in node and key.text in ("ra", "dec"):
                    raise self.refusal(key.start, f"a component has {key.text} twice")
                node[key.text] = value
        if event.anchor:
            if event.anchor in self._anchors:  # keep the old node alive, so its identity is its own
                self._anchors[f"{event.anchor} {start}"] = self._anchors[event.anchor]
            self._anchors[event.anchor] = node
        return node


def _kind_of(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def _component(entry: Node, ra: Word, dec: Word) -> ModelComponent:
    shape, spectrum = _inside(entry, "comp_type"), _inside(entry, "flux_type")
    for _ in range(3):
        spectrum = spectrum[0] if isinstance(spectrum, list) and spectrum else spectrum
        spectrum = _inside(spectrum, *_SPECTRA) or spectrum
    is_point = isinstance(shape, Word) and shape.text == "point"
    return ModelComponent(
        ra.start,
        [PlainAngle(ra)],
        [PlainAngle(dec)],
        flux_jy=_number(spectrum, "i"),
        size_arcsec=0
        if is_point
        else _number(_inside(shape, "gaussian", "shapelet") or shape, "maj"),
        frequency_hz=_number(spectrum, "freq"),
    )


def _inside(node: Node | None, *keys: str) -> Node | None:
    return next((node[k] for k in keys if k in node), None) if isinstance(node, dict) else None


def _number(node: Node | None, key: str) -> float:
    return found.number if isinstance(found := _inside(node, key), Word) else math.nan
