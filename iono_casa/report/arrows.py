"""Maps of offsets as arrows: measured, fitted, predicted and left over."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import ARCSEC
from iono_casa.report import style, words
from iono_casa.report.panel import Panel
from iono_casa.report.scene import SolutionView
from iono_casa.report.sky import SkyMap
from iono_casa.solution.field import OffsetField

MOST_ARROWS = 1000
_CELLS = 26

_LIGHT_BLUES = ListedColormap(colormaps["Blues"](np.linspace(0.02, 0.42, 48)))
_FITTED = "#23364d"
_UNMEASURED = {"theory": "Predicted offsets", "transfer": "Transferred offsets"}
_PARTS = {
    "wedge": "Caused by horizontal gradients: sources move toward more electrons.",
    "spherical": "Caused by the curvature of the layer: sources move toward the zenith.",
}


def offset_panels(scene: SolutionView, title: str = "") -> Iterator[Panel]:
    """First the field, with any measured offsets over it, and then its parts."""
    field, data = scene.field, scene.data
    if data.method == "none":
        return
    if not scene.used.any():
        title = title or _UNMEASURED.get(data.method, "Offsets")
        yield _field_panel(scene, field, "offsets", title, "")
    else:
        title = title or "Measured offsets and fitted field"
        yield _measured_panel(scene, "offsets", title, np.zeros(3))
        xyz = scene.xyz[scene.used]
        fitted = field.offsets(xyz) / ARCSEC
        spin = scene.spin
        rest, whole = (np.median(sphere.norm(v)) for v in (fitted - np.cross(spin, xyz), fitted))
        if len(xyz) > 3 and 0.02 * whole + 1e-3 < rest < 0.65 * whole:
            yield _measured_panel(scene, "distortion", "Without the bulk shift and rotation", spin)
    if data.fixed is not None:
        about = "This part is the same at every frequency, so the ionosphere does not cause it."
        yield _field_panel(scene, data.fixed, "fixed", "Instrumental part", about)
    for name, about in _PARTS.items():
        if name in data.parts:
            yield _field_panel(scene, data.parts[name], name, f"{name.title()} part", about)


def _shaded(
    scene: SolutionView, title: str, offsets: Callable[[Floats], Floats], label: str
) -> SkyMap:
    sky, (xyz, inside) = SkyMap(scene, title), scene.grid(120)
    inside = inside & scene.among_calibrators(xyz)
    lengths = sphere.norm(offsets(xyz))
    if inside.any() and np.ptp(lengths[inside]) > 0.02 * lengths[inside].max() + 1e-3:
        norm = Normalize(0, float(np.percentile(lengths[inside], 99)) or 1e-3)
        sky.shade(lengths, inside, f"{label} (arcsec)", _LIGHT_BLUES, norm)
    return sky


def _across(scene: SolutionView) -> int:
    """How many arrows of the field span the map: more if the calibrators can show more."""
    return 15 if not scene.used.any() else int(np.clip(1.2 * np.sqrt(scene.used.sum()), 11, 19))


def _lattice(scene: SolutionView) -> Floats:
    xyz, inside = scene.grid(_across(scene))
    inside = inside & scene.among_calibrators(xyz)
    return xyz[inside] if inside.any() else scene.field.circle.centre[None]


def _full_scale(vectors: Floats, across: float) -> float:
    """The offset that would span a map on which a long one of these spans a cell."""
    return across * max(float(np.percentile(sphere.norm(vectors), 90)), 1e-3)


def _field_panel(
    scene: SolutionView, field: OffsetField, name: str, title: str, about: str
) -> Panel:
    sky = _shaded(scene, title, lambda xyz: field.offsets(xyz) / ARCSEC, "Size of the offset")
    xyz = _lattice(scene)
    offsets = field.offsets(xyz) / ARCSEC
    # A field and its parts share a scale, so that they add up by eye, unless one would vanish.
    own, *others = (
        _full_scale(one.offsets(xyz) / ARCSEC, 1.15 * _across(scene))
        for one in (field, scene.field, *scene.data.parts.values())
    )
    full = max(own, *others) if max(others) < 5 * own else own
    sky.key(sky.arrows(xyz, offsets, full, color=style.INK), {})
    lengths = sphere.norm(offsets)
    caption = (
        f"{about} The median is {words.arcsec(float(np.median(lengths)))} and the largest "
        f"{words.arcsec(float(lengths.max()))}. Arrows point from true to apparent positions."
    )
    if scene.data.epochs and (name in _PARTS or scene.epoch is None):
        caption += " This is the mean over the observation."
    if (theory := scene.data.info.theory) and theory.relativeto in ("centre", "calibrator"):
        caption += f" What calibration on the {theory.relativeto} removed is left out."
    return Panel(name, title, caption.strip(), sky.figure)


def _thinned(scene: SolutionView, vectors: Floats) -> tuple[Floats, Floats]:
    """The calibrators' vectors. Too many to draw are replaced by their medians in cells."""
    rows = scene.used & np.isfinite(vectors[:, 0])
    xyz, vectors = scene.xyz[rows], vectors[rows]
    if len(xyz) <= MOST_ARROWS:
        return xyz, vectors
    middle, half = scene.window
    cells = np.floor((scene.field.chart.project(xyz) - middle) / half * _CELLS / 2) @ [1, 1e4]
    order = np.argsort(cells)
    groups = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
    return (
        sphere.unit(np.array([xyz[group].mean(axis=0) for group in groups])),
        np.array([np.median(vectors[group], axis=0) for group in groups]),
    )


def _cell_note(scene: SolutionView) -> str:
    crowded = scene.used.sum() > MOST_ARROWS
    return " There are too many to draw, so each arrow is the median of a cell." * int(crowded)


def _source_scale(vectors: Floats) -> float:
    return _full_scale(vectors, float(np.clip(np.sqrt(len(vectors)), 10, 24)))


def _shared_scale(scene: SolutionView, spin: Floats) -> float:
    """One on which both the measured and the fitted arrows can be read."""
    lattice = _lattice(scene)
    measured = _thinned(scene, scene.measured - np.cross(spin, scene.xyz))[1]
    fitted = scene.field.offsets(lattice) / ARCSEC - np.cross(spin, lattice)
    return max(_source_scale(measured), _full_scale(fitted, _across(scene) + 1))


def _source_width(count: int) -> float:
    return float(np.clip(0.045 / np.sqrt(count), 0.0027, 0.005))


def _measured_panel(scene: SolutionView, name: str, title: str, spin: Floats) -> Panel:
    """`spin` is the turn of the sphere, in arcsec, that is taken out."""

    def fitted(xyz: Floats) -> Floats:
        return np.asarray(scene.field.offsets(xyz) / ARCSEC - np.cross(spin, xyz))

    sky = _shaded(scene, title, fitted, "Size of the fitted offset")
    xyz, measured = _thinned(scene, scene.measured - np.cross(spin, scene.xyz))
    lattice, full = _lattice(scene), _shared_scale(scene, spin)
    few = len(xyz) < 100  # then they need help to stand out from the fitted arrows
    colour = style.GREY if few else _FITTED
    sky.arrows(lattice, fitted(lattice), full, color=colour, width=0.0024)
    if len(xyz) < 20:
        sky.mark(xyz, "o", ms=24, mfc="none", mec=style.VERMILION)
    arrows = sky.arrows(xyz, measured, full, color=style.VERMILION, width=_source_width(len(xyz)))
    sky.key(arrows, {"measured": style.VERMILION, "fitted": colour})
    if spin.any():
        centre = scene.field.circle.centre
        shift, turn_deg = np.cross(spin, centre), float(spin @ centre) / 3600
        caption = (
            f"The same, less a shift of {words.arcsec(float(sphere.norm(shift)))} toward position "
            f"angle {words.position_angle(shift, centre):.0f}° and a turn of {abs(turn_deg):.4f}° "
            f"from north toward {'west' if turn_deg > 0 else 'east'}, to show what varies."
        )
        return Panel(name, title, caption, sky.figure)
    caption = (
        f"The offsets of {words.counted(int(scene.used.sum()), 'calibrator')}. Arrows point from "
        f"true to apparent positions, so the correction goes the other way.{_cell_note(scene)}"
    )
    if np.ptp(scene.scales) > 0:
        caption += f" All are scaled to {words.megahertz(scene.data.observation.frequency_hz)}."
    if scene.data.fixed is not None:
        caption += " The instrumental part is taken out."
    return Panel(name, title, caption, sky.figure)


def residual_panel(scene: SolutionView) -> Panel:
    """What is left at each calibrator."""
    title = "Residuals of held-out sources"
    xyz, residuals = _thinned(scene, scene.residuals)
    if not len(xyz):
        return Panel("residuals", title, "No source was matched at this time.")
    sky = SkyMap(scene, title)
    own, shared = 1.2 * _source_scale(residuals), _shared_scale(scene, np.zeros(3))
    full = shared if 0.5 * own < shared < 3 * own else own
    sky.key(sky.arrows(xyz, residuals, full, color=style.AFTER, width=_source_width(len(xyz))), {})
    scale = "on the same scale as" if full == shared else f"{shared / own:.1f} times as long as"
    caption = (
        "Each calibrator's offset minus a fit that was made without it. Arrows in random "
        "directions are noise; neighbours that agree show structure that the fit missed. "
        f"They are drawn {scale} the measured offsets.{_cell_note(scene)}"
    )
    return Panel("residuals", title, caption, sky.figure)
