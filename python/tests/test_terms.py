"""Terms as values, and the user's own."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly, splrep

import additive_schwarz as schwarz
from problems import assert_near, newton, poisson

EVEN = np.linspace(-30, 30, 6001)


def test_a_term_keeps_its_own_parameters():
    upper = np.ones(3)
    term = schwarz.Bounds(upper=upper) + schwarz.L1(2)
    upper[:] = 0
    assert_near(schwarz.solve(sp.identity(3), [9, 2.5, 1], term).x, [1, 0.5, 0])
    assert repr(term) == "Bounds(lower=-inf, upper=<array (3,)>) + L1(scale=2.0)"


@pytest.mark.parametrize(
    "reaction",
    [
        CubicSpline(EVEN, np.sinh(EVEN)),
        CubicSpline(np.sinh(EVEN / 10), np.sinh(np.sinh(EVEN / 10))),
        PchipInterpolator(EVEN / 5, np.sinh(EVEN / 5)),
        PPoly.from_spline(splrep(EVEN, np.sinh(EVEN))),
    ],
    ids=["even", "uneven", "pchip", "repeated_knots"],
)
def test_a_table_gives_the_solution_and_the_energy_of_its_function(reaction):
    matrix, load = poisson(30, 30), np.linspace(-20, 20, 900)
    x = newton(matrix, load, 0.5, np.sinh, np.cosh)
    result = schwarz.solve(matrix, load, schwarz.Piecewise(reaction, 0.5))
    assert_near(result.x, x)
    assert result.fun == pytest.approx(x @ matrix @ x / 2 - load @ x + 0.5 * np.sum(np.cosh(x) - 1), rel=1e-9)


def test_a_reaction_that_is_flat_at_one_point_is_taken():
    term = schwarz.Piecewise(CubicSpline(EVEN, EVEN**3))
    assert_near(schwarz.solve(sp.identity(3), [10, 0, -2], term).x, [2, 0, -1])


def test_terms_can_be_pickled():
    term = pickle.loads(pickle.dumps(schwarz.Piecewise(PPoly([[2]], [-9, 9])) + schwarz.Bounds([0, 0])))
    assert_near(schwarz.solve(sp.identity(2), [5, 1], term).x, [3, 0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_solution_rests_exactly_on_each_jump(dtype):
    stairs = schwarz.Piecewise(PPoly([[0, 1, 3]], [-5, 0.1, 0.7, 5]))
    x = schwarz.solve(sp.identity(5, dtype=dtype), [-1, 0.6, 1.5, 2.5, 5], stairs).x
    assert_near(x, [-1, 0.1, 0.5, 0.7, 2], 1e-5)
    assert x[1] == dtype(0.1) and x[3] == dtype(0.7)


def test_a_solution_outside_the_table_is_refused_where_the_term_acts():
    term = schwarz.Piecewise(PPoly([[1], [-1]], [-1, 1]))
    with pytest.raises(ValueError, match=r"x\[1\] is .*defined from -1.0 to 1.0"):
        schwarz.solve(sp.identity(2), [1, 4], term)
    assert_near(schwarz.solve(sp.identity(2), [1, 4], term, weights=[1, 0]).x, [0.5, 4])

    grid, sides = schwarz.Grid((9, 3)), {"left": 0, "right": 4}
    with pytest.raises(ValueError, match=r"x\[\d, 0\] is .*widen"):
        schwarz.Equation(grid, term, dirichlet=sides).assemble().solve()
    assert schwarz.Equation(grid, boundary_term={"left": term}, dirichlet=sides).assemble().solve().x.max() == 4


@pytest.mark.parametrize(
    ("reaction", "kind", "message"),
    [
        (np.sinh, TypeError, "reaction must be a PPoly"),
        (PPoly([[1, 0]], [0, 2, 3]), ValueError, "falls at or just after y = 2.0"),
        (PPoly([[1, -1], [0, 2]], [0, 2, 3]), ValueError, "falls at or just after y = 2.0"),
        (PPoly([[1], [-3], [2.9], [0]], [0, 2]), ValueError, "falls at or just after y = 0.0"),
        (PPoly(np.ones((5, 1)), [0, 1]), ValueError, "degree at most 3"),
        (PPoly([[1]], [1, 0]), ValueError, "must rise"),
        (PPoly([[1, np.nan]], [0, 1, 2]), ValueError, r"reaction.c\[0, 1\] is nan"),
    ],
)
def test_a_bad_table_is_refused(reaction, kind, message):
    with pytest.raises(kind, match=message):
        schwarz.Piecewise(reaction)
