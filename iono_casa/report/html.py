"""Hold a report's content and render it as HTML. The template escapes every text."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from iono_casa import __version__
from iono_casa.report import style
from iono_casa.report.animation import Animation
from iono_casa.report.panel import Panel


@dataclass(frozen=True)
class Hyperlink:
    """A cell that leads to another file. `target` is a relative URL."""

    text: str
    target: str


@dataclass(frozen=True)
class Table:
    """A table on the page. `numeric` columns align right, and a `folded` one opens on a click."""

    title: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str | Hyperlink]]
    numeric: Sequence[int] = ()
    note: str = ""
    folded: bool = False
    wide: bool = False


@dataclass(frozen=True)
class Page:
    """The content of one report.

    `tone` is "good", "caution" or "bad", and colours the verdict. `figures` are the headline
    numbers, each as a label, a value and a note.
    """

    title: str
    subtitle: str
    tone: str
    verdict: str
    figures: Sequence[tuple[str, str, str]]
    summary: Sequence[str]
    warnings: Sequence[str]
    panels: Sequence[Panel]
    tables: Sequence[Table]
    worst: Sequence[Panel] = field(default_factory=list)
    animation: Animation | None = None

    @property
    def drawn(self) -> dict[str, Figure]:
        """The figures, by name."""
        return {one.name: one.figure for one in (*self.panels, *self.worst) if one.figure}


def render(page: Page) -> bytes:
    """Render a page as one HTML file that needs no other file and no network.

    Its policy lets no script run but the animation's own, which it names by its digest.
    """
    here = files("iono_casa.report")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(here.joinpath("page.html").read_text("utf-8"))
    script = here.joinpath("animation.js").read_text("utf-8")
    text = template.render(
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        frames=page.animation and json.dumps(page.animation.frames, separators=(",", ":")),
        background=page.animation and _inline(page.animation.background),
        page=page,
        pictures={name: _inline(figure) for name, figure in page.drawn.items()},
        css=here.joinpath("page.css").read_text("utf-8"),
        version=__version__,
    )
    return text.encode("utf-8", "replace")  # a file's name need not be valid Unicode


def _inline(figure: Figure) -> dict[str, str | int]:
    picture = style.picture_of(figure)
    source = "data:image/png;base64," + base64.b64encode(style.small_png(picture)).decode()
    return {"source": source, "width": picture.width, "height": picture.height}
