"""Compiled loops for the kernels of `terms`, and for their derivatives.

A covariance is three numbers: xx, xy and yy. Each kernel fills one row of them, for one point
against many at separations `dx` and `dy`, in loops that vectorise. It writes to `out`, indexed
[entry, point], or [raw parameter, entry, point] for derivatives. `work` is scratch space.
Matrices are indexed [axis, point, axis, point].
"""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.jit import compiled

SCREEN, WAVE, FREE_FORM, DUCTS = range(4)
KINDS = {"screen": SCREEN, "wave": WAVE, "free form": FREE_FORM, "ducts": DUCTS}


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
    for scale in range(len(raw) - 3):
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


@compiled
def _gains(gain: float, decay: Floats, epochs: Ints, gains: Floats, out: Floats) -> None:
    """Fill `out` with one point's `gain`, times the others' `gains` and the `decay` to them."""
    if len(decay) == 1:  # the usual case, in a loop that vectorises
        gain *= decay[0]
        for j in range(len(out)):
            out[j] = gain * gains[j]
    else:
        for j in range(len(out)):
            out[j] = gain * gains[j] * decay[epochs[j]]


@compiled
def _separations(kind: int, a: Floats, i: int, b: Floats, row: Floats, work: Floats) -> None:
    """Fill `row` with dx and dy, for point `i` of `a` against `b`.

    For a wave, fill `work` with the cosine and sine of the difference in phase.
    """
    x, y = a[0, i], a[1, i]
    for j in range(b.shape[1]):
        row[0, j], row[1, j] = x - b[0, j], y - b[1, j]
    if kind == WAVE:
        cos, sin = a[3, i], a[4, i]
        for j in range(b.shape[1]):
            work[0, j] = cos * b[3, j] + sin * b[4, j]
            work[1, j] = sin * b[3, j] - cos * b[4, j]


@compiled
def _duct(raw: Floats, a: Floats, i: int, b: Floats, out: Floats) -> None:
    """Evaluate the kernel of `Ducts` for point `i` of `a` against `b`, with that class's rows.

    It is not symmetric in the axes, so `out` has a fourth row, for yx. `raw` is the smoothness.
    """
    smoothness, x, y, z, ux, uy = raw[0], a[0, i], a[1, i], a[3, i], a[4, i], a[5, i]
    xs, ys, zs, vx, vy = b[0], b[1], b[3], b[4], b[5]
    xx, xy, yy, yx = out[0], out[1], out[2], out[3]
    for j in range(len(xs)):
        squared = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
        root = np.sqrt(smoothness * smoothness + (1 + 2 * smoothness) * squared)
        yy[j] = _exp_minus(root - smoothness)
    for j in range(len(xs)):
        xx[j], xy[j] = yy[j] * ux * vx[j], yy[j] * ux * vy[j]
    for j in range(len(xs)):
        yx[j], yy[j] = yy[j] * uy * vx[j], yy[j] * uy * vy[j]


@compiled
def _row(kind: int, raw: Floats, a: Floats, i: int, b: Floats, out: Floats, work: Floats) -> int:
    """Fill `out` with the kernel for point `i` of `a` against `b`. Give the row that holds yx."""
    if kind == DUCTS:
        _duct(raw, a, i, b, out)
        return 3
    _separations(kind, a, i, b, work[2:], work)
    if kind == SCREEN:
        _screen(raw, work[2], work[3], out)
    elif kind == WAVE:
        _wave(raw, work[2], work[3], work[0], out)
    else:
        _free(raw, work[2], work[3], out)
    return 1


@compiled
def add_covariance(
    kind: int,
    raw: Floats,
    a: tuple[Floats, Ints],
    b: tuple[Floats, Ints],
    decay: Floats,
    matrix: Floats,
) -> None:
    """Add the covariance of one `kind` of kernel, with parameters `raw`, to `matrix`.

    `a` and `b` are two sets of points, each as `Compiled._rows` and the number of each point's
    epoch. `decay` is the table of `Term.decay`.
    """
    count = b[0].shape[1]
    gain, out, work = np.empty(count), np.empty((4, count)), np.empty((4, count))
    for i in range(a[0].shape[1]):
        yx = _row(kind, raw, a[0], i, b[0], out, work)
        _gains(a[0][2, i], decay[a[1][i]], b[1], b[0][2], gain)
        for first in range(2):
            for second in range(2):
                source = out[yx if first > second else first + second]
                target = matrix[first, i, second]
                for j in range(count):
                    target[j] += gain[j] * source[j]


@compiled
def expand(kind: int, raw: Floats, a: Floats, b: Floats, weights: Floats) -> Floats:
    """Return the kernel between the rows `a` and `b`, times `weights` (2, m), shape (2, n).

    The weights already hold the gains of `b` and the decay.
    """
    count = b.shape[1]
    found, out, work = np.empty((2, a.shape[1])), np.empty((4, count)), np.empty((4, count))
    wx, wy = weights[0], weights[1]
    for i in range(a.shape[1]):
        yx, xx, xy, yy = out[_row(kind, raw, a, i, b, out, work)], out[0], out[1], out[2]
        along_x = along_y = 0.0
        for j in range(count):
            along_x += xx[j] * wx[j] + xy[j] * wy[j]
            along_y += yx[j] * wx[j] + yy[j] * wy[j]
        found[0, i], found[1, i] = a[2, i] * along_x, a[2, i] * along_y
    return found


@compiled
def gradient_terms(
    kind: int, raw: Floats, at: tuple[Floats, Ints], decay: Floats, inverse: Floats, alpha: Floats
) -> tuple[Floats, Floats]:
    """Return tr(K⁻¹ D) and D alpha, where D is K's derivative in each of `raw`.

    `at` and `decay` are the data's, as in `add_covariance`. `inverse` is K⁻¹ and `alpha` is K⁻¹ y.
    D is made and used a row at a time, so it is never stored.
    """
    points, epochs = at
    count, size = points.shape[1], len(raw)
    row, out, work = np.empty((3, count)), np.empty((size, 3, count)), np.empty((6, count))
    traces, products = np.zeros(size), np.empty((size, 2, count))
    dx, dy, gain = row[0], row[1], row[2]
    wxx, wxy, wyy, ax, ay = work[0], work[1], work[2], work[3], work[4]
    for i in range(count):
        _separations(kind, points, i, points, row, work)
        _gains(points[2, i], decay[epochs[i]], epochs, points[2], gain)
        if kind == SCREEN:
            _screen_derivatives(raw, dx, dy, out, work)
        elif kind == WAVE:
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
    return traces, products
