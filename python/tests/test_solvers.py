"""The reusable solvers, their decompositions and their preconditioners."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg, spsolve

import additive_schwarz as schwarz
from problems import assert_near, newton, poisson

SOLVERS = [schwarz.Multilevel, schwarz.AdditiveSchwarz]


@pytest.mark.parametrize("kind", SOLVERS)
def test_one_set_up_serves_other_loads_and_terms(kind):
    matrix, load = poisson(30, 30), np.linspace(0, 1, 900)
    given = matrix.copy()
    solver = kind(given)
    given.data[:] = np.nan

    first, second = solver.solve(load), solver.solve(-load, schwarz.Sinh(), 0.1)

    assert_near(first.x, spsolve(matrix.tocsc(), load))
    assert_near(second.x, newton(matrix, -load, 0.1, np.sinh, np.cosh))
    assert first.setup_time > 0 == second.setup_time


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("kind", "steps"), [(schwarz.Multilevel, 12), (schwarz.AdditiveSchwarz, 40)])
def test_a_preconditioner_speeds_up_scipys_cg(kind, steps, dtype):
    matrix, load = poisson(100, 100), np.ones(10_000)
    operator = kind(matrix.astype(dtype)).aspreconditioner()
    x, info = cg(matrix, load, M=operator, maxiter=steps, atol=0)
    assert info == 0 < cg(matrix, load, maxiter=3 * steps, atol=0)[1]
    assert operator.dtype == dtype
    assert_near(x, spsolve(matrix.tocsc(), load), 1e-4)


def test_the_schwarz_preconditioner_is_the_sum_of_its_subspaces_inverses():
    matrix, identity = poisson(20), np.eye(20)
    lists, basis = [np.arange(12), np.arange(8, 20)], np.c_[np.ones(20), np.arange(20)]
    decomposition = schwarz.Decomposition(matrix, lists, coarse=sp.csr_array(basis))
    spaces = [basis, *(identity[:, unknowns] for unknowns in lists)]
    expected = sum(space @ np.linalg.solve(space.T @ matrix @ space, space.T) for space in spaces)

    operator = schwarz.AdditiveSchwarz(matrix, decomposition).aspreconditioner()

    assert_near(operator @ identity, expected)
    assert_near(operator.T @ identity[3], expected[3])
    assert_near(decomposition.coarse_basis.toarray(), basis)


def test_labels_are_grown_by_the_overlap():
    decomposition = schwarz.Decomposition(poisson(10), labels=[7] * 5 + [2] * 5, overlap=2, coarse="none")
    assert [sorted(unknowns) for unknowns in decomposition.subdomains] == [list(range(3, 10)), list(range(7))]
    assert decomposition.coarse_basis is None


def test_each_choice_changes_the_iterations_as_it_should():
    matrix, load = poisson(24, 24), np.ones(24 * 24)

    def iterations(coarse="auto", **choices):
        decomposition = schwarz.Decomposition(matrix, 36, coarse=coarse)
        return schwarz.AdditiveSchwarz(matrix, decomposition, safeguard="off", **choices).solve(load).nit

    assert iterations("none") > iterations("nicolaides") > max(iterations("adapted"), iterations("spectral"))
    assert iterations(step="fixed") > max(iterations(step="momentum"), iterations(step="backtracking")) > iterations()
    assert iterations() > iterations(composition="hybrid") > iterations(composition="multiplicative")


def test_the_safeguard_finishes_a_slow_solve():
    matrix, load = poisson(400), np.ones(400)
    decomposition = schwarz.Decomposition(matrix, 80, coarse="none")
    result = schwarz.AdditiveSchwarz(matrix, decomposition, step="fixed").solve(load)
    assert "takeover" in [event.kind for event in result.events]
    assert_near(result.x, spsolve(matrix.tocsc(), load))
