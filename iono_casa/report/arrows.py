"""Draw maps of offsets as arrows: measured, fitted, predicted and residual."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import ARCSEC
from iono_casa.report import style, words
from iono_casa.report.ducts import draw_field_lines
from iono_casa.report.panel import Panel
from iono_casa.report.sky import SkyMap
from iono_casa.report.view import SolutionView
from iono_casa.solution.field import OffsetField

# More arrows than this would overlap, so they are replaced by medians in _CELLS x _CELLS cells.
MOST_ARROWS = 1000
_CELLS = 26

_LIGHT_BLUES = ListedColormap(colormaps["Blues"](np.linspace(0.02, 0.42, 48)))
_FITTED = "#23364d"
_UNMEASURED = {"theory": "Predicted offsets", "transfer": "Transferred offsets"}
_PARTS = {
    "wedge": "Caused by horizontal gradients: sources move toward more electrons.",
    "spherical": "Caused by the curvature of the layer: sources move toward the zenith.",
}


def offset_panels(view: SolutionView, title: str = "") -> Iterator[Panel]:
    """Draw the offset field, with any measured offsets over it, and then each of its parts."""
    field, data = view.field, view.data
    if data.method == "none":
        return
    if not view.used.any():
        title = title or _UNMEASURED.get(data.method, "Offsets")
        yield _field_panel(view, field, "offsets", title, "")
    else:
        title = title or "Measured offsets and fitted field"
        yield _measured_panel(view, "offsets", title, np.zeros(3))
        xyz = view.xyz[view.used]
        fitted = field.offsets(xyz) / ARCSEC
        rotation = view.rotation
        rest, whole = (
            np.median(sphere.norm(v)) for v in (fitted - np.cross(rotation, xyz), fitted)
        )
        if len(xyz) > 3 and 0.02 * whole + 1e-3 < rest < 0.65 * whole:
            yield _measured_panel(
                view, "distortion", "Without the bulk shift and rotation", rotation
            )
    if data.fixed is not None:
        about = "This part is the same at every frequency, so the ionosphere does not cause it."
        yield _field_panel(view, data.fixed, "fixed", "Instrumental part", about)
    for name, about in _PARTS.items():
        if name in data.parts:
            yield _field_panel(view, data.parts[name], name, f"{name.title()} part", about)


def _shaded(
    view: SolutionView, title: str, offsets: Callable[[Floats], Floats], label: str
) -> SkyMap:
    sky, (xyz, inside) = SkyMap(view, title), view.grid(120)
    inside = inside & view.among_calibrators(xyz)
    lengths = sphere.norm(offsets(xyz))
    if inside.any() and np.ptp(lengths[inside]) > 0.02 * lengths[inside].max() + 1e-3:
        norm = Normalize(0, float(np.percentile(lengths[inside], 99)) or 1e-3)
        sky.shade(lengths, inside, f"{label} (arcsec)", _LIGHT_BLUES, norm)
    return sky


def _across(view: SolutionView) -> int:
    """Choose how many fitted arrows span the map, with more where there are more calibrators."""
    return 15 if not view.used.any() else int(np.clip(1.2 * np.sqrt(view.used.sum()), 11, 19))


def _lattice(view: SolutionView) -> Floats:
    xyz, inside = view.grid(_across(view))
    inside = inside & view.among_calibrators(xyz)
    return xyz[inside] if inside.any() else view.field.circle.centre[None]


def _full_scale(vectors: Floats, across: float) -> float:
    """Choose the offset that would span the map, so that a long arrow spans one cell."""
    return across * max(float(np.percentile(sphere.norm(vectors), 90)), 1e-3)


def _field_panel(
    view: SolutionView, field: OffsetField, name: str, title: str, about: str
) -> Panel:
    sky = _shaded(view, title, lambda xyz: field.offsets(xyz) / ARCSEC, "Size of the offset")
    xyz = _lattice(view)
    offsets = field.offsets(xyz) / ARCSEC
    # A field and its parts share a scale, so that they add up by eye, unless one would vanish.
    own, *others = (
        _full_scale(one.offsets(xyz) / ARCSEC, 1.15 * _across(view))
        for one in (field, view.field, *view.data.parts.values())
    )
    full = max(own, *others) if max(others) < 5 * own else own
    sky.key(sky.arrows(xyz, offsets, full, color=style.INK), {})
    lengths = sphere.norm(offsets)
    caption = (
        f"{about} The median is {words.arcsec(float(np.median(lengths)))} and the largest "
        f"{words.arcsec(float(lengths.max()))}. Arrows point from true to apparent positions."
    )
    if view.data.epochs and (name in _PARTS or view.epoch is None):
        caption += " This is the mean over the observation."
    if (theory := view.data.info.theory) and theory.relativeto in ("centre", "calibrator"):
        caption += f" What calibration on the {theory.relativeto} removed is left out."
    return Panel(name, title, caption.strip(), sky.figure)


def _thinned(view: SolutionView, vectors: Floats) -> tuple[Floats, Floats]:
    """Return the calibrators' positions and vectors, or medians in cells if there are too many."""
    rows = view.used & np.isfinite(vectors[:, 0])
    xyz, vectors = view.xyz[rows], vectors[rows]
    if len(xyz) <= MOST_ARROWS:
        return xyz, vectors
    middle, half = view.window
    cells = np.floor((view.field.chart.project(xyz) - middle) / half * _CELLS / 2) @ [1, 1e4]
    order = np.argsort(cells)
    groups = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
    return (
        sphere.unit(np.array([xyz[group].mean(axis=0) for group in groups])),
        np.array([np.median(vectors[group], axis=0) for group in groups]),
    )


def _what_is_drawn(view: SolutionView) -> str:
    crowded = view.used.sum() > MOST_ARROWS
    note = " There are too many to draw, so each arrow is the median of a cell." * int(crowded)
    off = view.n_off_the_map
    return note + f" The map leaves out {words.counted(off, 'distant calibrator')}." * bool(off)


def _source_scale(vectors: Floats) -> float:
    return _full_scale(vectors, float(np.clip(np.sqrt(len(vectors)), 10, 24)))


def _shared_scale(view: SolutionView, rotation: Floats) -> float:
    """Choose an arrow scale on which both the measured and the fitted offsets can be read."""
    lattice = _lattice(view)
    measured = _thinned(view, view.measured - np.cross(rotation, view.xyz))[1]
    fitted = view.field.offsets(lattice) / ARCSEC - np.cross(rotation, lattice)
    return max(_source_scale(measured), _full_scale(fitted, _across(view) + 1))


def _source_width(count: int) -> float:
    return float(np.clip(0.045 / np.sqrt(count), 0.0027, 0.005))


def _measured_panel(view: SolutionView, name: str, title: str, rotation: Floats) -> Panel:
    """Draw measured and fitted offsets, less the rigid `rotation` of the sky, in arcsec."""

    def fitted(xyz: Floats) -> Floats:
        return np.asarray(view.field.offsets(xyz) / ARCSEC - np.cross(rotation, xyz))

    sky = _shaded(view, title, fitted, "Size of the fitted offset")
    xyz, measured = _thinned(view, view.measured - np.cross(rotation, view.xyz))
    lattice, full = _lattice(view), _shared_scale(view, rotation)
    few = len(xyz) < 100  # then they need help to stand out from the fitted arrows
    colour = style.GREY if few else _FITTED
    sky.arrows(lattice, fitted(lattice), full, color=colour, width=0.0024)
    if len(xyz) < 20:
        sky.mark(xyz, "o", ms=24, mfc="none", mec=style.VERMILION)
    arrows = sky.arrows(xyz, measured, full, color=style.VERMILION, width=_source_width(len(xyz)))
    sky.key(arrows, {"measured": style.VERMILION, "fitted": colour})
    if rotation.any():
        centre = view.field.circle.centre
        shift, turn_deg = np.cross(rotation, centre), float(rotation @ centre) / 3600
        caption = (
            f"The same, less a shift of {words.arcsec(float(sphere.norm(shift)))} toward position "
            f"angle {words.position_angle(shift, centre):.0f}° and a turn of {abs(turn_deg):.4f}° "
            f"from north toward {'west' if turn_deg > 0 else 'east'}, to show what varies."
        )
        return Panel(name, title, caption, sky.figure)
    caption = (
        f"The offsets of {words.counted(int(view.used.sum()), 'calibrator')}. Arrows point from "
        f"true to apparent positions, so the correction goes the other way.{_what_is_drawn(view)}"
    )
    if np.ptp(view.scales) > 0:
        caption += f" All are scaled to {words.megahertz(view.data.observation.frequency_hz)}."
    if view.data.fixed is not None:
        caption += " The instrumental part is taken out."
    if view.data.facets is not None:
        caption += " The shifts of the facets are taken out."
    if view.data.info.field_lines:
        caption += draw_field_lines(sky, view.data.info.field_lines)
    return Panel(name, title, caption, sky.figure)


def residual_panel(view: SolutionView) -> Panel:
    """Draw the leave-one-out residual of each calibrator."""
    title = "Residuals of held-out sources"
    xyz, residuals = _thinned(view, view.residuals)
    if not len(xyz):
        return Panel("residuals", title, "No source was matched at this time.")
    sky = SkyMap(view, title)
    own, shared = 1.2 * _source_scale(residuals), _shared_scale(view, np.zeros(3))
    full = shared if 0.5 * own < shared < 3 * own else own
    sky.key(sky.arrows(xyz, residuals, full, color=style.AFTER, width=_source_width(len(xyz))), {})
    scale = "on the same scale as" if full == shared else f"{shared / own:.1f} times as long as"
    caption = (
        "Each calibrator's offset minus a fit that was made without it. Arrows in random "
        "directions are noise; neighbours that agree show structure that the fit missed. "
        f"They are drawn {scale} the measured offsets.{_what_is_drawn(view)}"
    )
    return Panel("residuals", title, caption, sky.figure)
