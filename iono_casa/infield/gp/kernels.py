"""Compiled loops for the kernels of `components`, and for their derivatives.

A covariance is three numbers: xx, xy and yy. Each kernel fills one row of them, for one point
against many at separations `dx` and `dy`, in loops that vectorise. It writes to `out`, indexed
[entry, point], or [raw parameter, entry, point] for derivatives. `work` is scratch space.
Matrices are indexed [axis, point, axis, point].
"""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.jit import compiled
from iono_casa.infield.gp.kinds import N_SCALES, SCREEN, WAVE


@compiled
def _exp_minus(q: float) -> float:
    """Return exp(-q), without the library call that would stop a loop from vectorising.

    It is the ninth-order Taylor series of exp(-q / 128), squared seven times.
    """
    t = min(q, 40.0) / 128
    e = 1.0
    for order in (9, 8, 7, 6, 5, 4, 3, 2, 1):
        e = 1 - e * t * (1 / order)
    for _ in range(7):
        e *= e
    return e


@compiled
def _at_half_length(e: float) -> float:
    """Turn a Gaussian's value into that of one half as wide: its fourth power."""
    e = e * e if e > 1e-5 else 0.0  # denormal numbers are slow
    return e * e


@compiled
def _screen(raw: Floats, dx: Floats, dy: Floats, out: Floats) -> None:
    """Evaluate the kernel of `Turbulence`: k = g1 A - g2 v vᵀ, with v = A r.

    Here g1 = Σ w_j e_j and g2 = Σ 4^j w_j e_j. `raw` holds A's xx, xy and yy, then the weights
    w_j.
    """
    axx, axy, ayy = raw[0], raw[1], raw[2]
    w0, w1, w2, w3, w4, w5 = raw[3], raw[4], raw[5], raw[6], raw[7], raw[8]
    xx, xy, yy = out[0], out[1], out[2]
    for j in range(len(dx)):
        vx, vy = axx * dx[j] + axy * dy[j], axy * dx[j] + ayy * dy[j]
        e0 = _exp_minus(0.5 * (vx * dx[j] + vy * dy[j]))
        e1 = _at_half_length(e0)
        e2 = _at_half_length(e1)
        e3 = _at_half_length(e2)
        e4 = _at_half_length(e3)
        t0, t1, t2, t3, t4, t5 = (
            w0 * e0,
            w1 * e1,
            w2 * e2,
            w3 * e3,
            w4 * e4,
            w5 * _at_half_length(e4),
        )
        g1 = t0 + t1 + t2 + t3 + t4 + t5
        g2 = t0 + 4 * t1 + 16 * t2 + 64 * t3 + 256 * t4 + 1024 * t5
        xx[j] = g1 * axx - g2 * vx * vx
        xy[j] = g1 * axy - g2 * vx * vy
        yy[j] = g1 * ayy - g2 * vy * vy


@compiled
def _screen_derivatives(raw: Floats, dx: Floats, dy: Floats, out: Floats, work: Floats) -> None:
    """Differentiate `_screen` in each raw parameter.

    With g3 = Σ 16^j w_j e_j, B the derivative of A in one of its entries, and u = B r:

        ∂k/∂w_j = e_j (A - 4^j v vᵀ)
        ∂k/∂A   = (rᵀu / 2) (g3 v vᵀ - g2 A) + g1 B - g2 (u vᵀ + v uᵀ)
    """
    axx, axy, ayy = raw[0], raw[1], raw[2]
    vx, vy, e, g1, g2, g3 = work[0], work[1], work[2], work[3], work[4], work[5]
    for j in range(len(dx)):
        vx[j], vy[j] = axx * dx[j] + axy * dy[j], axy * dx[j] + ayy * dy[j]
    for j in range(len(dx)):
        e[j] = _exp_minus(0.5 * (vx[j] * dx[j] + vy[j] * dy[j]))
        g1[j] = g2[j] = g3[j] = 0.0
    for scale in range(N_SCALES):
        weight, inverse_width2 = raw[3 + scale], float(1 << 2 * scale)
        xx, xy, yy = out[3 + scale, 0], out[3 + scale, 1], out[3 + scale, 2]
        for j in range(len(dx)):
            xx[j] = e[j] * (axx - inverse_width2 * vx[j] * vx[j])
            xy[j] = e[j] * (axy - inverse_width2 * vx[j] * vy[j])
            yy[j] = e[j] * (ayy - inverse_width2 * vy[j] * vy[j])
        for j in range(len(dx)):
            term = weight * e[j]
            g1[j] += term
            g2[j] += inverse_width2 * term
            g3[j] += inverse_width2 * inverse_width2 * term
            e[j] = _at_half_length(e[j])
    for entry in range(3):
        bxx, bxy, byy = 1.0 * (entry == 0), 1.0 * (entry == 1), 1.0 * (entry == 2)
        xx, xy, yy = out[entry, 0], out[entry, 1], out[entry, 2]
        for j in range(len(dx)):
            ux, uy = bxx * dx[j] + bxy * dy[j], bxy * dx[j] + byy * dy[j]
            dq, x, y = 0.5 * (ux * dx[j] + uy * dy[j]), vx[j], vy[j]
            a, b, c = g1[j], g2[j], g3[j]
            xx[j] = dq * (c * x * x - b * axx) + a * bxx - 2 * b * ux * x
            xy[j] = dq * (c * x * y - b * axy) + a * bxy - b * (ux * y + uy * x)
            yy[j] = dq * (c * y * y - b * ayy) + a * byy - 2 * b * uy * y


@compiled
def _wave(raw: Floats, dx: Floats, dy: Floats, cos: Floats, out: Floats) -> None:
    """Evaluate the kernel of `Wave`: k = v cos(κ·r) p pᵀ / (1 + r² / L²).

    `raw` holds v, 1/L², the two components of κ, and the direction of p. `cos` is cos(κ·r).
    """
    variance, inverse_length2, px, py = raw[0], raw[1], np.cos(raw[4]), np.sin(raw[4])
    xx, xy, yy = out[0], out[1], out[2]
    for j in range(len(dx)):
        value = variance * cos[j] / (1 + inverse_length2 * (dx[j] * dx[j] + dy[j] * dy[j]))
        xx[j], xy[j], yy[j] = value * px * px, value * px * py, value * py * py


@compiled
def _wave_derivatives(raw: Floats, dx: Floats, dy: Floats, out: Floats, work: Floats) -> None:
    """Differentiate `_wave`. On entry `work` has cos(κ·r) and sin(κ·r) as its first rows."""
    variance, inverse_length2, px, py = raw[0], raw[1], np.cos(raw[4]), np.sin(raw[4])
    cos, sin, derivatives = work[0], work[1], work[2:]
    for j in range(len(dx)):
        r2 = dx[j] * dx[j] + dy[j] * dy[j]
        envelope = 1 / (1 + inverse_length2 * r2)
        even, odd = cos[j] * envelope, -variance * sin[j] * envelope
        derivatives[0, j], derivatives[1, j] = even, -variance * even * envelope * r2
        derivatives[2, j], derivatives[3, j] = odd * dx[j], odd * dy[j]
    along = (px * px, px * py, py * py)
    turned = (-2 * px * py, px * px - py * py, 2 * px * py)
    for entry in range(3):
        for parameter in range(5):
            factor = along[entry] if parameter < 4 else variance * turned[entry]
            source, target = derivatives[parameter % 4], out[parameter, entry]
            for j in range(len(dx)):
                target[j] = factor * source[j]


@compiled
def _free(raw: Floats, dx: Floats, dy: Floats, out: Floats) -> None:
    """Evaluate the kernel of `FreeForm`: k = v I / (1 + r² / L²)². `raw` holds v and 1/L²."""
    variance, inverse_length2 = raw[0], raw[1]
    xx, xy, yy = out[0], out[1], out[2]
    for j in range(len(dx)):
        envelope = 1 / (1 + inverse_length2 * (dx[j] * dx[j] + dy[j] * dy[j]))
        xx[j] = yy[j] = variance * envelope * envelope
        xy[j] = 0.0


@compiled
def _free_derivatives(raw: Floats, dx: Floats, dy: Floats, out: Floats) -> None:
    """Differentiate `_free` in v and in 1/L²."""
    variance, inverse_length2 = raw[0], raw[1]
    for j in range(len(dx)):
        r2 = dx[j] * dx[j] + dy[j] * dy[j]
        envelope = 1 / (1 + inverse_length2 * r2)
        out[0, 0, j] = out[0, 2, j] = envelope * envelope
        out[1, 0, j] = out[1, 2, j] = -2 * variance * r2 * envelope * envelope * envelope
        out[0, 1, j] = out[1, 1, j] = 0.0


def _phases(kind: int, raw: Floats, points: Floats) -> Floats:
    """Return the cosine and sine of a wave's phase at each point, or zeros for another kernel."""
    phases = np.zeros((2, points.shape[1]))
    if kind == WAVE:
        phase = raw[2] * points[0] + raw[3] * points[1]
        phases[0], phases[1] = np.cos(phase), np.sin(phase)
    return phases


@compiled
def _separations(a: Floats, i: int, epoch: int, b: Floats, epochs: Ints, row: Floats) -> None:
    """Fill `row` with dx, dy and the product of the gains, for point `i` of `a` against `b`.

    The product is zero where `epoch`, that of the point, differs from the `epochs` of `b`.
    """
    x, y, gain = a[0, i], a[1, i], a[2, i]
    for j in range(b.shape[1]):
        row[0, j], row[1, j] = x - b[0, j], y - b[1, j]
        row[2, j] = gain * b[2, j] if epoch == epochs[j] else 0.0


@compiled
def _phase_differences(cos: float, sin: float, phases: Floats, work: Floats) -> None:
    """Fill `work` with the cosine and sine of one phase less each of `phases`."""
    for j in range(phases.shape[1]):
        work[0, j] = cos * phases[0, j] + sin * phases[1, j]
        work[1, j] = sin * phases[0, j] - cos * phases[1, j]


def add_covariance(
    kind: int, raw: Floats, a: tuple[Floats, Ints], b: tuple[Floats, Ints], matrix: Floats
) -> None:
    """Add the covariance of one `kind` of kernel, with parameters `raw`, to `matrix`.

    `a` and `b` are two sets of points, as `Points.kernel_inputs` gives them.
    """
    count = b[0].shape[1]
    space = np.empty((3, count)), np.empty((3, count)), np.empty((2, count))
    phases = _phases(kind, raw, a[0]), _phases(kind, raw, b[0])
    _add_covariance(kind, raw, a, b, matrix, (*phases, *space))


@compiled
def _add_covariance(
    kind: int,
    raw: Floats,
    a: tuple[Floats, Ints],
    b: tuple[Floats, Ints],
    matrix: Floats,
    arrays: tuple[Floats, ...],
) -> None:
    """The loops of `add_covariance`, which makes the `arrays` that they work in."""
    phases_a, phases_b, row, out, work = arrays
    count = b[0].shape[1]
    dx, dy, gain = row[0], row[1], row[2]
    for i in range(a[0].shape[1]):
        _separations(a[0], i, a[1][i], b[0], b[1], row)
        if kind == SCREEN:
            _screen(raw, dx, dy, out)
        elif kind == WAVE:
            _phase_differences(phases_a[0, i], phases_a[1, i], phases_b, work)
            _wave(raw, dx, dy, work[0], out)
        else:
            _free(raw, dx, dy, out)
        for first in range(2):
            for second in range(2):
                source, target = out[first + second], matrix[first, i, second]
                for j in range(count):
                    target[j] += gain[j] * source[j]


def gradient_terms(
    kind: int, raw: Floats, at: tuple[Floats, Ints], inverse: Floats, alpha: Floats
) -> tuple[Floats, Floats]:
    """Return tr(K⁻¹ D) and D alpha, where D is K's derivative in each of `raw`.

    `at` is the data's `Points.kernel_inputs`, `inverse` is K⁻¹ and `alpha` is K⁻¹ y. D is made
    and used a row at a time, so it is never stored.
    """
    count, size = at[0].shape[1], len(raw)
    space = np.empty((3, count)), np.empty((size, 3, count)), np.empty((6, count))
    traces, products = np.zeros(size), np.empty((size, 2, count))
    phases = _phases(kind, raw, at[0])
    _gradient_terms(kind, raw, at, inverse, alpha, (traces, products, phases, *space))
    return traces, products


@compiled
def _gradient_terms(
    kind: int,
    raw: Floats,
    at: tuple[Floats, Ints],
    inverse: Floats,
    alpha: Floats,
    arrays: tuple[Floats, ...],
) -> None:
    """The loops of `gradient_terms`, which makes the `arrays` that they fill and work in."""
    traces, products, phases, row, out, work = arrays
    points, epochs = at
    count, size = points.shape[1], len(raw)
    dx, dy, gain = row[0], row[1], row[2]
    wxx, wxy, wyy, ax, ay = work[0], work[1], work[2], work[3], work[4]
    for i in range(count):
        _separations(points, i, epochs[i], points, epochs, row)
        if kind == SCREEN:
            _screen_derivatives(raw, dx, dy, out, work)
        elif kind == WAVE:
            _phase_differences(phases[0, i], phases[1, i], phases, work)
            _wave_derivatives(raw, dx, dy, out, work)
        else:
            _free_derivatives(raw, dx, dy, out)
        for j in range(count):
            wxx[j], wyy[j] = gain[j] * inverse[0, i, 0, j], gain[j] * inverse[1, i, 1, j]
            wxy[j] = gain[j] * (inverse[0, i, 1, j] + inverse[1, i, 0, j])
        for j in range(count):
            ax[j], ay[j] = gain[j] * alpha[0, j], gain[j] * alpha[1, j]
        for parameter in range(size):
            xx, xy, yy = out[parameter, 0], out[parameter, 1], out[parameter, 2]
            trace = along_x = along_y = 0.0
            for j in range(count):
                trace += xx[j] * wxx[j] + xy[j] * wxy[j] + yy[j] * wyy[j]
                along_x += xx[j] * ax[j] + xy[j] * ay[j]
                along_y += xy[j] * ax[j] + yy[j] * ay[j]
            traces[parameter] += trace
            products[parameter, 0, i], products[parameter, 1, i] = along_x, along_y
