"""Problems and checks that several test modules share."""

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve


def poisson(*shape):
    return sp.csr_array(pyamg.gallery.poisson(shape, format="csr"))


def newton(matrix, load, weights, reaction, slope):
    """Solves Ax + w·reaction(x) = b with SciPy's direct solver."""
    x = np.zeros(len(load))
    for _ in range(100):
        step = spsolve(sp.csc_matrix(matrix + sp.diags(weights * slope(x))), load - matrix @ x - weights * reaction(x))
        x += step / max(1, abs(step).max())
        if abs(step).max() <= 1e-12 * abs(x).max():
            return x
    raise AssertionError("the reference has not converged")


def assert_near(found, expected, share=1e-6):
    """In the maximum norm, relative to the largest expected value."""
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())
