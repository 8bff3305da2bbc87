"""Draw colour maps of the uncertainty and of the TEC screen."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize

from iono_casa.core import sphere
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.report import style, words
from iono_casa.report.panel import Panel
from iono_casa.report.screen import tec_screen
from iono_casa.report.sky import SkyMap
from iono_casa.report.view import SolutionView
from iono_casa.solution.statement import statement_of

_SURE_IS_LIGHT = ListedColormap(colormaps["magma_r"](np.linspace(0, 0.6, 96)))
_MORE_IS_RED = ListedColormap(colormaps["RdBu_r"](np.linspace(0.04, 0.96, 97)))
_MOST_DOTS = 3000
# Structure is drawn only if it predicts held-out sources better than a shift and a rotation do, by
# this much in chi-squared. Chosen by hand: with noise alone the gain is negative on average.
_LEAST_GAIN = 4.0


def uncertainty_panel(view: SolutionView) -> Panel:
    """Map the radial rms error of the correction across the field."""
    title = "Uncertainty of the correction"
    sky, (xyz, inside) = SkyMap(view, title), view.grid(200)
    sigma = view.uncertainty(xyz)
    among = sigma[inside & view.among_calibrators(xyz)]
    low, high = np.percentile(among if among.size else sigma, [0, 99]).tolist()
    least, most = (words.arcsec(float(f(sigma[inside]))) for f in (np.min, np.max))
    # From zero, so that a few per cent of change does not look like a pattern.
    norm = Normalize(0, max(high, 1.5 * low) or 1.0)
    sky.shade(sigma, inside, "Radial rms (arcsec)", _SURE_IS_LIGHT, norm)
    caption = f"{statement_of(view.data).text} "
    caption += f"It is {most}." if least == most else f"On this map it runs from {least} to {most}."
    if sigma[inside].max() > 1.05 * (top := max(high, 1.5 * low)):
        caption += f" The colours stop at {words.arcsec(top)}."
    if 0 < (count := int(view.used.sum())) <= _MOST_DOTS:
        size = float(np.clip(60 / np.sqrt(count), 1.5, 8))
        sky.mark(view.xyz[view.used], ".", color=style.INK, ms=size, label="calibrator")
        sky.legend()
    return Panel("uncertainty", title, caption, sky.figure)


def screen_panel(view: SolutionView) -> Panel:
    """Map the electron content whose gradient would cause the fitted offsets."""
    title, data = "Relative TEC screen", view.data
    frequency_hz = data.observation.frequency_hz
    if data.method != "infield":
        return Panel("tec", title, "It needs offsets that were measured across the field.")
    if frequency_hz is None:
        return Panel("tec", title, "It needs the frequency. Fit again with frequency=.")
    xyz, inside = view.grid(130)
    zenith = view.field.circle.centre if view.zenith is None else view.zenith
    inside = inside & view.among_calibrators(xyz) & (xyz @ zenith > 0)
    if inside.sum() < 25:
        return Panel("tec", title, "The calibrators cover too little of the field.")
    screen = tec_screen(xyz, view.field.offsets(xyz), inside, zenith, frequency_hz)
    slope = (
        f"{words.number(100 * float(sphere.norm(screen.slope)))} TECU per 100 km toward position "
        f"angle {words.position_angle(screen.slope, view.field.circle.centre):.0f}°"
    )
    measured_at = view.xyz[view.used] if view.used.any() else xyz[inside]
    noise_arcsec = float(np.median(view.uncertainty(measured_at)))
    if why := _why_no_structure(view, screen.offset_rad / sphere.ARCSEC, noise_arcsec):
        shift_arcsec = float(sphere.norm(np.cross(view.rotation, view.field.circle.centre)))
        is_shifted = shift_arcsec > 2 * noise_arcsec
        return Panel(
            "tec", title, why + f" The shift alone would need a slope of {slope}." * is_shifted
        )
    reach = float(np.percentile(np.abs(screen.tecu[inside]), 99.5))
    unit, factor = ("TECU", 1.0) if reach > 0.1 else ("mTECU", 1e3)
    sky, norm = SkyMap(view, title), Normalize(-factor * reach, factor * reach)
    label = f"Vertical TEC about its mean slope ({unit})"
    sky.shade(factor * screen.tecu, inside, label, _MORE_IS_RED, norm)
    caption = (
        f"The electron content, on a thin shell at {PEAK_KM:.0f} km, whose gradient best gives "
        f"the fitted field: apart from the bulk shift, sources move toward red. Its rms is "
        f"{words.number(factor * float(np.nanstd(screen.tecu)))} {unit}, after taking out a slope "
        f"of {slope}, which calibration may have changed."
    )
    if view.zenith is None:
        caption += " For want of a site and time, the field is taken to be overhead."
    if view.field.circle.radius_rad > np.radians(25):
        caption += (
            " Across so wide a field the layer's curvature looks like an excess at the zenith; "
            "ionosound separates the two."
        )
    return Panel("tec", title, caption, sky.figure)


def _why_no_structure(view: SolutionView, screen_arcsec: float, noise_arcsec: float) -> str:
    """Say why a map of the screen would show only noise, or return "" if it would not.

    `screen_arcsec` is the rms offset that the screen causes, and `noise_arcsec` the fit's error.
    """
    if view.data.info.model in ("none", "shift"):
        return "The fit shows no structure across the field."
    rows = view.used & (view.sources["error"] > 0) & np.isfinite(view.residuals[:, 0])
    # A time with few calibrators owes its structure to its neighbours, and cannot test it.
    is_testable = rows.sum() >= (12 if view.data.epochs else 3)
    # The error allows for structure too fine to map, so held-out sources judge the close cases.
    if screen_arcsec <= noise_arcsec / (2 if is_testable else 1):
        return (
            f"A screen would explain offsets of {words.arcsec(screen_arcsec)} rms, which is within "
            f"the fit's uncertainty of {words.arcsec(noise_arcsec)}, so its map would be noise."
        )
    errors = (view.sources["error"] * view.scales)[rows]
    rest = (view.measured - np.cross(view.rotation, view.xyz))[rows]
    before, after = (np.sum((sphere.norm(v) / errors) ** 2) for v in (rest, view.residuals[rows]))
    if is_testable and before - after < _LEAST_GAIN * after / (2 * rows.sum()):
        return (
            "The fitted structure predicts held-out sources no better than a shift and a rotation, "
            "so its map would be noise."
        )
    return ""
