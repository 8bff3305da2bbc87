"""Draw one picture of what a correction does to an image."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy.ndimage import maximum_filter

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.files import replacing
from iono_casa.formats.images import Image, open_image
from iono_casa.report import style
from iono_casa.solution.content import SolutionData

_WIDTH, _HEIGHT = 12.5, 4.5
_BOTTOM, _SIDE = 0.62, 3.45
_ZOOMS = "ABC"
_ARROWS_ACROSS = 15


def draw(
    before: Path,
    after: Path,
    data: SolutionData,
    errors_before: Floats,
    errors_after: Floats,
    target: Path,
) -> None:
    """Draw the field, close-ups of three sources, and the position errors.

    Parameters
    ----------
    before, after
        The image before and after the correction.
    data
        The solution that was applied.
    errors_before, errors_after
        Measured minus true positions, shape (n, 2), in arcsec east and north.
    target
        The PNG file to write, which is replaced if it exists.
    """
    with style.drawing(), open_image(before) as seen, open_image(after) as corrected:
        figure = style.new_figure((_WIDTH, _HEIGHT))
        chosen = _examples(data)
        _field(_place(figure, 0.15, _BOTTOM, _SIDE), seen, data, chosen)
        _zooms(figure, (seen, corrected), data, chosen)
        _errors(_place(figure, 8.9, _BOTTOM, _SIDE), errors_before, errors_after)
        png = style.small_png(style.picture_of(figure))
    with replacing(target, overwrite=True) as partial:
        partial.write_bytes(png)


def _place(figure: Figure, left: float, bottom: float, side: float) -> Axes:
    """Add square axes to a figure, at a place given in inches."""
    return figure.add_axes((left / _WIDTH, bottom / _HEIGHT, side / _WIDTH, side / _HEIGHT))


def _examples(data: SolutionData) -> Floats:
    """Pick bright calibrators, far apart, that moved more than most. Returns true directions."""
    used = data.matches[data.matches["used"]]
    if not len(used):
        return np.zeros((0, 3))
    moved = np.hypot(used["offset_east"], used["offset_north"])
    used = used[moved >= np.median(moved)]
    used = used[np.argsort(-used["flux"])[:15]]
    xyz, rows = sphere.to_xyz(used["ref_ra"], used["ref_dec"]), [0]
    while len(rows) < min(len(_ZOOMS), len(xyz)):
        rows.append(int(np.argmin((xyz @ xyz[rows].T).max(axis=1))))
    return xyz[rows]


def _field(axes: Axes, image: Image, data: SolutionData, chosen: Floats) -> None:
    pixels, (height, width) = np.nan_to_num(image.read(0)), image.shape
    # Sources are far smaller than a pixel of this panel, so each is spread over a few.
    step = max(1, width // 500)
    pixels = maximum_filter(pixels, 2 * step)[::step, ::step]
    floor, noisy, bright = np.percentile(pixels, [50, 84, 99.8])
    axes.imshow(
        np.sqrt(np.maximum(pixels - (floor + 3 * (noisy - floor)), 0) / (bright - floor or 1)),
        cmap="gray",
        vmin=0,
        vmax=0.6,
        origin="lower",
        extent=(-0.5, width - 0.5, -0.5, height - 0.5),
    )
    ticks = (np.arange(_ARROWS_ACROSS) + 0.5) / _ARROWS_ACROSS
    x, y = (values.ravel() for values in np.meshgrid(ticks * width, ticks * height))
    xyz = image.grid.to_xyz(x, y)
    true_x, true_y = image.grid.to_pixel(data.at().correct(xyz))
    moves = np.c_[x - true_x, y - true_y] * image.grid.pixel_arcsec
    longest = max(float(np.nanpercentile(sphere.norm(moves), 95)), 0.01)
    scale = longest * _ARROWS_ACROSS / 1.1
    arrows = axes.quiver(
        x, y, *moves.T, color=style.ORANGE, scale=scale, width=0.005, pivot="middle"
    )
    key = style.round_down(longest)
    axes.quiverkey(arrows, 0.77, -0.05, key, f"{key:g} arcsec", labelpos="E", labelsep=0.05)
    outline = [withStroke(linewidth=3, foreground="black")]
    for name, place in zip(_ZOOMS, np.transpose(image.grid.to_pixel(chosen)), strict=False):
        axes.plot(*place, "s", ms=13, mfc="none", mec=style.SKY, mew=1.6, scalex=False)
        inward = np.where(place > np.array([width, height]) / 2, -15, 15).tolist()
        axes.annotate(
            name,
            place,
            inward,
            textcoords="offset points",
            ha="center",
            va="center",
            color=style.SKY,
            weight="bold",
            size=13,
            path_effects=outline,
        )
    across = f"{width * image.grid.pixel_arcsec / 3600:.2g}° across"
    if data.observation.frequency_hz:
        across += f", {data.observation.frequency_hz / 1e6:.4g} MHz"
    axes.set(xticks=[], yticks=[], xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))
    axes.text(0, -0.05, across, transform=axes.transAxes, va="center")
    axes.set_title("The image and its offsets")


def _zooms(figure: Figure, images: tuple[Image, Image], data: SolutionData, chosen: Floats) -> None:
    side, gap, left = 1.3, 0.05, 4.05
    beam = data.observation.beam
    moved = sphere.separation(chosen, data.at().distort(chosen)).max(initial=0) / sphere.ARCSEC
    reach_arcsec = moved + (beam.major_arcsec if beam else 3 * images[0].grid.pixel_arcsec)
    rows = zip(images, ("Before", "After"), (style.BEFORE, style.AFTER), (2.77, 1.42), strict=True)
    for image, when, colour, bottom in rows:
        reach = reach_arcsec / image.grid.pixel_arcsec
        for column, (x, y) in enumerate(np.transpose(image.grid.to_pixel(chosen))):
            axes = _place(figure, left + column * (side + gap), bottom, side)
            x0, y0 = (max(int(value - reach) - 2, 0) for value in (x, y))
            stamp = image.read(0, slice(y0, int(y + reach) + 4))[:, x0 : int(x + reach) + 4]
            edges = (x0 - 0.5, x0 + stamp.shape[1] - 0.5, y0 - 0.5, y0 + len(stamp) - 0.5)
            axes.imshow(
                stamp, cmap="gray", vmin=0, origin="lower", extent=edges, interpolation="lanczos"
            )
            outline = [withStroke(linewidth=3.2, foreground="black")]
            axes.plot(x, y, "+", ms=13, mew=1.8, color=style.SKY, path_effects=outline)
            axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), xticks=[], yticks=[])
            label = {"color": style.SKY, "weight": "bold", "va": "top", "path_effects": outline}
            axes.text(0.05, 0.95, _ZOOMS[column], label, transform=axes.transAxes)
            if not column:
                axes.set_ylabel(when, color=colour, weight="bold", size=12)
    top = (_BOTTOM + _SIDE + 0.085) / _HEIGHT
    figure.text(left / _WIDTH, top, "Sources return to their places", weight="bold", size=12)
    note = (
        f"+ marks the catalogue position. Each box is {2 * reach_arcsec / 60:.1f} arcmin\n"
        "wide. Arrows point from true to apparent positions."
    )
    figure.text(left / _WIDTH, 1.2 / _HEIGHT, note, va="top", linespacing=1.4)


def _errors(axes: Axes, before: Floats, after: Floats) -> None:
    for errors, when, colour, marker in (
        (before, "before", style.BEFORE, "x"),
        (after, "after", style.AFTER, "."),
    ):
        rms = np.sqrt(np.mean(sphere.dot(errors, errors)))
        axes.plot(*errors.T, marker, color=colour, ms=5, label=f"{when}: {rms:.1f} arcsec rms")
    reach = 1.15 * max(float(np.percentile(np.abs(np.r_[before, after]), 99.5)), 0.01)
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach))
    axes.set_xlabel("Error to the east (arcsec)")
    axes.set_ylabel("Error to the north (arcsec)", labelpad=0)
    axes.grid(True)
    axes.legend(handletextpad=0.1)
    axes.set_title(f"{len(before)} sources the fit never saw")
