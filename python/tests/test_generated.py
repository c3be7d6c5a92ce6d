"""Random crossings of formats, dtypes, index widths, terms and solvers.

Each case picks its solution first and computes the load from closed forms, so the truth owes nothing to the package.
"""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.interpolate import PPoly

import additive_schwarz as schwarz
from problems import assert_near, poisson

FORMATS = ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"]


def random_matrix(rng):
    """A stencil or a weighted graph. Eighths are exact in float32."""
    if rng.random() < 0.5:
        matrix = poisson(*rng.integers(2, 13, rng.integers(1, 4)))
    else:
        size = rng.integers(2, 400)
        edges = sp.coo_array((rng.integers(1, 17, 3 * size) / 8, rng.integers(0, size, (2, 3 * size))), (size, size))
        matrix = sp.csgraph.laplacian(sp.csr_array(edges + edges.T))
    return sp.csr_array(matrix + sp.diags(rng.integers(1, 9, matrix.shape[0]) / 8))


def stored(rng, matrix, dtype):
    layout = rng.choice(FORMATS)
    matrix = getattr(sp, f"{layout}_{rng.choice(['array', 'matrix'])}")(matrix.astype(dtype))
    if layout in ("csr", "csc", "bsr"):
        width = rng.choice([np.int32, np.int64])
        matrix.indices, matrix.indptr = matrix.indices.astype(width), matrix.indptr.astype(width)
    return matrix


def parameter(rng, size, low, high):
    return rng.uniform(low, high, size if rng.random() < 0.3 else None)


def sinh(rng, x):
    scale, rate = parameter(rng, x.size, 0, 3), parameter(rng, x.size, 0.5, 2)
    return schwarz.Sinh(scale, rate), scale * np.sinh(rate * x)


def exponential(rng, x):
    sign = rng.choice([-1, 1])
    scale, rate = sign * parameter(rng, x.size, 0, 3), sign * parameter(rng, x.size, 0.5, 2)
    return schwarz.Exponential(scale, rate), scale * np.exp(rate * x)


def monomial(rng, x):
    scale, degree = parameter(rng, x.size, 0, 3), parameter(rng, x.size, 1.7, 5)
    return schwarz.Monomial(scale, degree), scale * np.sign(x) * abs(x) ** (degree - 1)


def ions(rng, x):
    scale, species = parameter(rng, x.size, 0, 2), [(z, parameter(rng, x.size, 0, 1)) for z in (1, 2, -1)]
    return schwarz.Ions(species, scale), -scale * sum(c * z * np.exp(-z * x) for z, c in species)


def l1(rng, x):
    scale = parameter(rng, x.size, 0, 3)
    return schwarz.L1(scale), scale * np.where(x == 0, rng.uniform(-0.9, 0.9, x.size), np.sign(x))


def bounds(rng, x):
    def side(sign):
        gaps = rng.choice([0, 1, np.inf], x.size)
        return [sign * np.inf, sign * np.max(sign * x), x + sign * gaps][rng.integers(3)]

    lower, upper = side(-1), side(1)
    return schwarz.Bounds(lower, upper), rng.uniform(0.1, 2, x.size) * (1 * (x == upper) - (x == lower))


def piecewise(rng, x):
    """y up to 0, where it jumps to 1 + y³."""
    scale, reaction = parameter(rng, x.size, 0, 3), PPoly([[0, 1], [0, 0], [1, 0], [-4, 1]], [-4, 0, 3])
    slopes = np.where(x == 0, rng.uniform(0.1, 0.9, x.size), np.where(x < 0, x, 1 + x**3))
    return schwarz.Piecewise(reaction, scale), scale * slopes


def random_solver(rng, matrix):
    kind, size = rng.integers(3), matrix.shape[0]
    if kind == 0:
        return lambda *arguments: schwarz.solve(matrix, *arguments)
    if kind == 1:
        return schwarz.Multilevel(matrix).solve
    splits = [{}, {"subdomains": min(size, 4)}, {"labels": np.arange(size) * 3 // size}]
    coarse = str(rng.choice(["auto", "adapted", "nicolaides", "spectral", "none"]))
    return schwarz.AdditiveSchwarz(
        matrix,
        schwarz.Decomposition(matrix, **splits[rng.integers(3)], overlap=rng.integers(1, 3), coarse=coarse),
        step=str(rng.choice(["conjugate", "fixed", "backtracking", "momentum"])),
        composition=str(rng.choice(["additive", "hybrid", "multiplicative"])),
    ).solve


MAKERS = [sinh, exponential, monomial, ions, l1, bounds, piecewise]


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("seed", range(200))
def test_a_manufactured_solution_is_found(seed):
    rng = np.random.default_rng(seed)
    matrix, dtype = random_matrix(rng), rng.choice([np.float32, np.float64])
    size = matrix.shape[0]
    exact = np.r_[1, rng.integers(-16, 17, size - 1) / 8 * (rng.random(size - 1) < 0.8)]
    weights = [None, 0.5, rng.uniform(0, 2, size)][rng.integers(3)]
    term, forces = schwarz.Term(), 0
    for make in rng.choice(MAKERS, rng.integers(4)):
        summand, force = make(rng, exact)
        term, forces = term + summand, forces + force
    load = matrix @ exact + (1 if weights is None else weights) * forces
    start = rng.normal(size=size) if rng.random() < 0.3 else None

    result = random_solver(rng, stored(rng, matrix, dtype))(load, term, weights, start)

    assert result.success
    assert result.x.dtype == dtype
    assert_near(result.x, exact, 2e-4 if dtype == np.float32 else 2e-7)


@pytest.mark.parametrize("second", MAKERS)
@pytest.mark.parametrize("first", MAKERS)
def test_each_pair_of_terms_adds_up(first, second):
    """Several pairs have code of their own, if their parameters are scalars."""
    matrix, exact = poisson(9), np.array([1, 0, -2, 0.5, 0, -0.25, 1.5, 1.5, -1])
    for seed in range(8):
        rng = np.random.default_rng(seed)
        (term, force), (other, other_force) = first(rng, exact), second(rng, exact)
        assert_near(schwarz.solve(matrix, matrix @ exact + force + other_force, term + other).x, exact)
