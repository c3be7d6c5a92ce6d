"""`solve` against SciPy, and what it returns."""

import pickle

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
import skfem
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import spsolve
from skfem.models.poisson import laplace, unit_load

import additive_schwarz as schwarz
from problems import assert_near, newton, poisson

ANISOTROPIC = pyamg.gallery.diffusion_stencil_2d(epsilon=0.01, theta=np.pi / 6, type="FE")
GALLERY = {
    "poisson_2d": lambda: poisson(60, 50),
    "poisson_3d": lambda: poisson(12, 13, 14),
    "anisotropic": lambda: pyamg.gallery.stencil_grid(ANISOTROPIC, (40, 40), format="csr"),
    "elasticity": lambda: pyamg.gallery.linear_elasticity((20, 20))[0],
    **{
        name: lambda name=name: pyamg.gallery.load_example(name)["A"]
        for name in ("airfoil", "bar", "knot", "unit_cube")
    },
}


@pytest.mark.parametrize("name", GALLERY)
def test_pyamgs_gallery_matches_the_direct_solver(name):
    matrix = GALLERY[name]()
    load = np.random.default_rng(1).normal(size=matrix.shape[0])
    assert_near(schwarz.solve(matrix, load).x, spsolve(sp.csc_matrix(matrix, dtype=float), load))


def test_bounds_match_lsq_linear():
    rng = np.random.default_rng(2)
    design, data = sp.csr_array(rng.normal(size=(150, 60)) * (rng.random((150, 60)) < 0.2)), rng.normal(size=150)
    lower = rng.uniform(-0.2, 0, 60)
    expected = lsq_linear(design.toarray(), data, (lower, 0.1), method="bvls", tol=1e-14)

    result = schwarz.solve(design.T @ design, design.T @ data, schwarz.Bounds(lower, 0.1))

    assert_near(result.x, expected.x)
    assert np.array_equal(1 * (result.x == 0.1) - (result.x == lower), expected.active_mask)
    assert result.fun == pytest.approx(expected.cost - data @ data / 2)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_scikit_fem_matrix_with_its_dirichlet_rows(layout):
    basis = skfem.Basis(skfem.MeshTri.init_circle(4), skfem.ElementTriP1())
    weights, fixed = unit_load.assemble(basis), basis.get_dofs().all()
    matrix, load = skfem.enforce(laplace.assemble(basis), 30 * weights, x=basis.doflocs[0], D=fixed)
    weights[fixed] = 0
    result = schwarz.solve(matrix.asformat(layout), load, schwarz.Sinh(), weights)
    assert_near(result.x, newton(matrix, load, weights, np.sinh, np.cosh))


def test_the_result_describes_the_solve():
    matrix, load, iterates = poisson(40, 40), np.ones(1600), []
    result = schwarz.solve(matrix, load, schwarz.Monomial(1e-3, 4), callback=iterates.append)
    x = result.x

    assert result.success and "converged" in result.message
    assert result.nit == len(iterates) == len(result.history) - 1 > 1
    assert result.fun == pytest.approx(x @ matrix @ x / 2 - load @ x + 1e-3 * np.sum(x**4) / 4)
    assert result.residual == pytest.approx(np.linalg.norm(matrix @ x + 1e-3 * x**3 - load) / 40, rel=1e-3)
    assert result.history.residual[-1] == result.residual
    assert result.history.change[2] == pytest.approx(abs(iterates[1] - iterates[0]).max())
    error = abs(x - newton(matrix, load, 1e-3, lambda y: y**3, lambda y: 3 * y**2)).max()
    assert error / 3 < result.estimated_error < 1e-7 * x.max()


def test_events_name_what_ran_beside_the_iteration():
    matrix = GALLERY["bar"]()
    events = schwarz.solve(matrix, np.ones(matrix.shape[0])).events
    assert "whole_factorization" in [event.kind for event in events]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_solve_that_ends_early_raises_with_its_best_iterate(dtype):
    matrix, load = poisson(50, 50), np.ones(2500)
    with pytest.raises(schwarz.ConvergenceError, match="iteration limit") as raised:
        schwarz.solve(matrix.astype(dtype), load, maxiter=1)
    best = pickle.loads(pickle.dumps(raised.value)).result
    assert (best.success, best.nit, best.x.dtype) == (False, 1, dtype)
    assert_near(best.x, spsolve(matrix.tocsc(), load), 0.05)


def test_a_tolerance_is_strict():
    matrix, load = poisson(50, 50), np.ones(2500)
    assert 1e-8 < schwarz.solve(matrix, load, tol=1e-3).residual <= 1e-3
    with pytest.raises(schwarz.ConvergenceError, match="rounding"):
        schwarz.solve(matrix, load, tol=1e-30)


def test_a_warm_start_with_bounds_needs_no_iteration():
    problem = poisson(50, 50), np.ones(2500), schwarz.Bounds(upper=50)
    cold = schwarz.solve(*problem)
    assert cold.nit > 0 and cold.x.max() == 50
    assert schwarz.solve(*problem, x0=cold.x).nit == 0


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1)


def strided(array):
    return np.repeat(array[::-1], 2)[::-2]


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


@pytest.mark.parametrize("layout", [np.copy, unaligned, strided, swapped])
def test_inputs_of_any_layout_are_read_and_never_written(layout):
    rng, plain = np.random.default_rng(3), poisson(9, 9)
    vectors = [rng.uniform(1, 2, 81) for _ in range(4)]
    inputs = [layout(array) for array in (plain.data, plain.indices, plain.indptr, *vectors)]
    for array in inputs:
        array.flags.writeable = False
    matrix = plain.copy()
    matrix.data, matrix.indices, matrix.indptr, load, scale, weights, start = inputs

    x = schwarz.solve(matrix, load, schwarz.Sinh(scale), weights, start).x

    assert_near(x, newton(plain, vectors[0], vectors[1] * vectors[2], np.sinh, np.cosh))
    assert all(map(np.array_equal, inputs, (plain.data, plain.indices, plain.indptr, *vectors)))


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_unsorted_and_repeated_entries_stay_as_they_are(kind):
    matrix = kind(([-1, 1, 1, 2, -1], [1, 0, 0, 1, 0], [0, 3, 5]))
    assert_near(schwarz.solve(matrix, [[0], [3]]).x, [1, 2])
    assert matrix.indices.tolist() == [1, 0, 0, 1, 0]


def test_an_empty_problem_has_an_empty_solution():
    assert schwarz.solve(sp.csr_array((0, 0)), []).x.shape == (0,)
