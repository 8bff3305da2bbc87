import numpy as np
import pytest

from iono_casa.core import linalg


@pytest.mark.parametrize("size", [0, 1, 2, 37, 200])
def test_each_routine_agrees_with_numpy(size):
    wide = np.random.default_rng(size).normal(size=(size, size + 9))
    matrix = wide @ wide.T + np.eye(size)
    lower = linalg.cholesky(matrix.copy("F"))
    assert np.allclose(lower, np.linalg.cholesky(matrix))
    assert np.allclose(linalg.invert_triangle(lower.copy("F")), np.linalg.inv(lower))
    assert np.allclose(linalg.invert_from_cholesky(lower.copy("F")), np.tril(np.linalg.inv(matrix)))
    assert np.allclose(linalg.multiply_by_triangle(lower, wide.copy("F")), lower @ wide)


def test_a_matrix_that_the_library_would_misread_is_refused():
    for matrix in (np.eye(3), np.eye(3, dtype="f4", order="F"), np.ones((3, 2), order="F")):
        with pytest.raises(ValueError, match=r"Fortran|square"):
            linalg.cholesky(matrix)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.cholesky(-np.eye(3, order="F"))


def test_a_product_is_added_in_place():
    rng = np.random.default_rng(0)
    left, right, matrix = (rng.normal(size=shape).T for shape in ((4, 3), (5, 3), (5, 4)))
    expected = matrix + left.T @ right
    linalg.add_product(left, right, matrix)
    assert matrix == pytest.approx(expected)
