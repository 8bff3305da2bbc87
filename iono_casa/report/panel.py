"""Pair a figure with its caption, and save figures to files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from iono_casa.report import style


@dataclass(frozen=True, eq=False)
class Panel:
    """A figure with its title and caption.

    `name` goes into the figure's file name. If there is no figure, `caption` says why.
    """

    name: str
    title: str
    caption: str
    figure: Figure | None = None


def sign(figure: Figure, text: str) -> None:
    """Label a figure in its corner, so that it can be identified away from its page."""
    figure.text(0.01, 0.008, style.printable(text, 100), size=7.5, color=style.GREY, va="bottom")


def save(figures: Sequence[Figure], path: Path) -> None:
    """Save figures in one file: a PDF with a page for each, or a PNG with all of them."""
    if path.suffix.lower() == ".pdf":
        from matplotlib.backends.backend_pdf import PdfPages

        with PdfPages(path) as pages:
            for figure in figures:
                pages.savefig(figure, dpi=2 * style.DPI)
        return
    pictures = [style.picture_of(figure) for figure in figures]
    width, height = (max(sizes) for sizes in zip(*(one.size for one in pictures), strict=True))
    columns = 1 if width > 1.5 * height else min(len(pictures), 2 if len(pictures) < 5 else 3)
    sheet = Image.new("RGB", (columns * width, -(-len(pictures) // columns) * height), "white")
    for number, picture in enumerate(pictures):
        sheet.paste(picture, (number % columns * width, number // columns * height))
    sheet.save(path, "PNG", dpi=(style.DPI, style.DPI))
