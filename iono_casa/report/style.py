"""The look of every figure.

Figures are made without pyplot and under settings of their own, so that a report neither depends
on nor disturbs the plots of the CASA session that asks for it.
"""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from PIL import Image
from scipy.spatial import KDTree

# Okabe & Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE = "#56B4E9", "#CC79A7"
INK, GREY, PALE = "#1b1f24", "#6b7280", "#c9ced6"
BEFORE, AFTER = VERMILION, BLUE

SIZE_INCHES = (6.4, 5.8)
DPI = 150

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a dollar in a file's name is a dollar
    "font.size": 10.5,
    "axes.titlesize": 12,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e5e7eb",
    "legend.fontsize": 9.5,
    "legend.edgecolor": PALE,
    "pdf.fonttype": 42,
    "timezone": "UTC",
}
_ONE_AT_A_TIME = threading.RLock()  # matplotlib's settings and fonts belong to the whole process


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the report's matplotlib settings. Figures must be both made and saved inside this."""
    with _ONE_AT_A_TIME, matplotlib.style.context("default"), matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(size_inches: tuple[float, float] = SIZE_INCHES) -> Figure:
    """Make a figure that pyplot does not know of."""
    figure = Figure(size_inches, DPI)
    FigureCanvasAgg(figure)
    return figure


def new_plot(title: str, across: str, up: str) -> tuple[Figure, Axes]:
    """Make a figure with one pair of axes, labelled `across` and `up`."""
    figure = new_figure()
    axes = figure.add_axes((0.135, 0.135, 0.825, 0.79), xlabel=across, ylabel=up)
    axes.set_title(title)
    axes.grid(True)
    return figure, axes


def log_scale(axes: Axes, which: str, low: float, high: float) -> None:
    """Make the "x" or "y" axis logarithmic, and label it with plain numbers."""
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 2000 else (1,)))
    axis.set_major_formatter(FuncFormatter(_power if high > 3e4 or low < 1e-3 else "{:g}".format))
    axis.set_minor_formatter(NullFormatter())


def _power(value: float, _: int) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digit}\N{MULTIPLICATION SIGN}" * (digit != "1") + f"10{raised}"


def round_down(value: float) -> float:
    """Round a value down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9))


def printable(text: str, longest: int) -> str:
    """Fit a user's text for a figure: keep its end, and put "?" for what the font lacks."""
    known = get_font(findfont(FontProperties())).get_charmap()
    text = "".join(letter if ord(letter) in known else "?" for letter in text)
    return text if len(text) <= longest else "\N{HORIZONTAL ELLIPSIS}" + text[1 - longest :]


def picture_of(figure: Figure) -> Image.Image:
    """Render a figure to pixels."""
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return Image.frombytes("RGBA", size, pixels).convert("RGB")


def small_png(picture: Image.Image) -> bytes:
    """A PNG of 256 colours, which is a third of the size and looks the same.

    Pillow's own palettes either band a smooth map or lose a rare marker's colour. So the commonest
    colours are kept exactly, and only the rest of the palette is its choice.
    """
    codes = np.asarray(picture.convert("RGBX")).view("<u4")[..., 0] & 0xFFFFFF
    found, counts = np.unique(codes, return_counts=True)
    colours = found.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3]
    spread = Image.fromarray(colours[None].copy()).quantize(96, Image.Quantize.MAXCOVERAGE)
    rare = np.array(spread.getpalette(), np.uint8).reshape(-1, 3)[:96]
    palette = np.r_[colours[np.argsort(-counts)[:160]], rare]
    nearest = np.zeros(1 << 24, np.uint8)
    nearest[found] = KDTree(palette).query(colours)[1]
    indexed, stream = Image.fromarray(nearest[codes]), io.BytesIO()
    indexed.putpalette(palette.tobytes())
    indexed.save(stream, "PNG")
    return stream.getvalue()
