"""Call matrix routines in a way that lets other threads run.

The wrappers in `scipy.linalg.lapack` hold the GIL, so threads that call them take turns. These call
the same routines through SciPy's public Cython interface, in the way that Numba's manual gives
under "Importing Cython Functions". Each works in place on float64 matrices in Fortran order, and
reads only a triangular matrix's lower half.
"""

from __future__ import annotations

import ctypes
import importlib
from functools import cache
from typing import Any

import numpy as np

from iono_casa.core.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """Overwrite a symmetric matrix with L, where the matrix is L Lᵀ, and zeros above it."""
    _lapack("dpotrf", b"L", matrix=matrix)
    if len(matrix) > 1:
        size, zero = _integer(len(matrix) - 1), ctypes.byref(ctypes.c_double(0))
        above = _address(matrix[:, 1:])
        _routine("lapack", "dlaset")(b"U", size, size, zero, zero, above, _integer(len(matrix)))
    return matrix


def invert_triangle(lower: Floats) -> Floats:
    """Overwrite a lower triangular matrix with its inverse."""
    _lapack("dtrtri", b"L", b"N", matrix=lower)
    return lower


def invert_from_cholesky(lower: Floats) -> Floats:
    """Overwrite L with the lower half of the inverse of L Lᵀ."""
    _lapack("dpotri", b"L", matrix=lower)
    return lower


def multiply_by_triangle(lower: Floats, matrix: Floats) -> Floats:
    """Overwrite `matrix` with `lower @ matrix`."""
    if lower.shape != (len(matrix),) * 2:
        raise ValueError(f"Shapes {lower.shape} and {matrix.shape} cannot be multiplied.")
    if matrix.size:
        rows, columns = map(_integer, matrix.shape)
        one, left, right = ctypes.byref(ctypes.c_double(1)), _address(lower), _address(matrix)
        _routine("blas", "dtrmm")(
            b"L", b"L", b"N", b"N", rows, columns, one, left, rows, right, rows
        )
    return matrix


def add_product(left: Floats, right: Floats, matrix: Floats) -> None:
    """Add `left.T @ right` to `matrix`."""
    if len(left) != len(right) or matrix.shape != (left.shape[1], right.shape[1]):
        raise ValueError(f"Shapes {left.shape} and {right.shape} do not give {matrix.shape}.")
    if matrix.size and len(left):
        rows, columns, inner = map(_integer, (*matrix.shape, len(left)))
        one, factors = ctypes.byref(ctypes.c_double(1)), (_address(left), inner, _address(right))
        _routine("blas", "dgemm")(
            b"T", b"N", rows, columns, inner, one, *factors, inner, one, _address(matrix), rows
        )


def _lapack(name: str, *options: bytes, matrix: Floats) -> None:
    """Call a routine that takes options, a square matrix and a status."""
    if matrix.shape != (len(matrix),) * 2:
        raise ValueError(f"A matrix of shape {matrix.shape} is not square.")
    size, status = _integer(len(matrix)), _integer(0)
    if matrix.size:
        _routine("lapack", name)(*options, size, _address(matrix), size, status)
    if status[0]:
        raise np.linalg.LinAlgError("the matrix is not positive definite")


def _integer(value: int) -> Any:
    # Twice a C int, so that a SciPy built for 64-bit indices reads the same number.
    return (ctypes.c_int * 2)(value, 0)


def _address(matrix: Floats) -> ctypes.c_void_p:
    if matrix.dtype != np.float64 or not (matrix.flags.f_contiguous and matrix.flags.writeable):
        raise ValueError("The matrix must be writeable float64 in Fortran order.")
    return ctypes.c_void_p(matrix.ctypes.data)


@cache
def _routine(library: str, name: str) -> Any:
    """Look up a routine of "blas" or "lapack". Every argument that it takes is a pointer."""
    importlib.import_module("iono_casa.core.jit")  # which says what to do if Numba is broken
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address)
