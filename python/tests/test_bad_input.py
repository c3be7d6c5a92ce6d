"""Each fault raises an exception that names its cause and its place."""

import numpy as np
import pytest
import scipy.sparse as sp

import additive_schwarz as schwarz
from additive_schwarz import AdditiveSchwarz, ByCell, ByEdge, Decomposition, Equation, Grid, Mesh, Sinh, solve
from problems import poisson

A, B = poisson(4), np.ones(4)
MESH, GRID = Mesh.box((2, 2)), Grid((3, 4))
TRIANGLE = [[0, 0], [1, 0], [0, 1]]


def spoiled(array, place, value):
    array = np.array(array, dtype=type(value))
    array[place] = value
    return array


def corrupt(layout, attribute, place, value):
    matrix = A.asformat(layout, copy=True)
    getattr(matrix, attribute)[place] = value
    return matrix


def assembled(mesh=MESH, **data):
    return Equation(mesh, **data).assemble()


WRONG_TYPES = {
    "A must be a SciPy sparse array or matrix, not ndarray": lambda: solve(np.eye(4), B),
    "A must hold .* not complex128": lambda: solve(A * 1j, B),
    "b must hold real numbers, not complex128": lambda: solve(A, B * 1j),
    "b must hold real numbers, not NoneType": lambda: solve(A, None),
    "b has masked entries": lambda: solve(A, np.ma.masked_equal([1, 2, 3, 4], 2)),
    "weights must hold real numbers, not str": lambda: solve(A, B, weights="1"),
    "term must be a Term, not type": lambda: solve(A, B, Sinh),
    "unsupported operand": lambda: Sinh() + 1,
    "Sinh.scale is a function": lambda: solve(A, B, Sinh(np.exp)),
    "species must be a sequence of pairs": lambda: schwarz.Ions([1, 2]),
    "tol must be a real number": lambda: solve(A, B, tol="1e-3"),
    "maxiter must be an integer": lambda: solve(A, B, maxiter=2.5),
    "callback must be callable": lambda: solve(A, B, callback=1),
    "decomposition must be a Decomposition": lambda: AdditiveSchwarz(A, 2),
    "subdomains or labels": lambda: Decomposition(A, 2, labels=[0, 0, 1, 1]),
    "labels must hold integers": lambda: Decomposition(A, labels=B),
    "cells must hold integers": lambda: Mesh(TRIANGLE, [[0.0, 1.0, 2.0]]),
    "mesh must be a Mesh": lambda: Equation(A),
    "a key of dirichlet must be a name": lambda: assembled(dirichlet={1.5: 0}),
    r"robin\['top'\] must be a pair": lambda: assembled(robin={"top": 1}),
    "point_sources must be a sequence": lambda: assembled(point_sources=1),
    "needs a Grid": lambda: assembled(diffusion=ByEdge(1, 1)),
    "the result of source must hold real numbers": lambda: assembled(source=lambda x, y: None),
    "the result of where must hold booleans": lambda: MESH.with_region("half", lambda x, y: x),
    "a Grid cannot be refined": lambda: Equation(GRID).solve_adaptively(0.1),
}

WRONG_VALUES = {
    r"A has the shape \(3, 4\)": lambda: solve(sp.csr_array((3, 4)), B),
    "in A, a matrix row is NaN at index 1": lambda: solve(corrupt("csr", "data", 3, np.nan), B),
    "in A, .* 1 holds the index 9": lambda: solve(corrupt("csr", "indices", 3, 9), B),
    "in A, .* holds the index -1": lambda: solve(corrupt("csr", "indices", 3, -1), B),
    "in A, row offset": lambda: solve(corrupt("csr", "indptr", 2, 99), B),
    "A is malformed: .*ind": lambda: solve(corrupt("csc", "indices", 3, 10**9), B),
    "A is malformed: .*exceeds": lambda: solve(corrupt("coo", "row", 3, 10**9), B),
    "only one triangle is stored": lambda: solve(sp.triu(A), B),
    "not positive semidefinite": lambda: solve(-A, B),
    "unbounded below": lambda: solve(sp.csr_array([[1, -1], [-1, 1]]), [1, 1]),
    r"b has the shape \(3,\), but must have \(4,\)": lambda: solve(A, B[:3]),
    "b is not an array": lambda: solve(A, [1, [2, 3]]),
    r"b\[2\] is nan": lambda: solve(A, spoiled(B, 2, np.nan)),
    r"b\[1\] is inf": lambda: solve(A.astype(np.float32), spoiled(B, 1, 1e300)),
    r"x0\[3\] is inf": lambda: solve(A, B, x0=spoiled(B, 3, np.inf)),
    r"weights\[1\] is -1.0": lambda: solve(A, B, weights=spoiled(B, 1, -1.0)),
    "tol is nan": lambda: solve(A, B, tol=np.nan),
    "maxiter is -1": lambda: solve(A, B, maxiter=-1),
    r"Bounds.lower\[2\] is nan": lambda: schwarz.Bounds(spoiled(B, 2, np.nan)),
    r"L1.scale\[0\] is -1.0": lambda: schwarz.L1(-B),
    r"Sinh.rate has the shape \(5,\)": lambda: solve(A, B, Sinh(rate=np.ones(5))),
    "at index 2, the rate of sinh is 0": lambda: solve(A, B, Sinh(rate=spoiled(B, 2, 0.0))),
    "at index 1, the scale of the exponential": lambda: solve(A, B, schwarz.Exponential(spoiled(B, 1, -1.0))),
    "the degree of the monomial is 1": lambda: solve(A, B, schwarz.Monomial(1, 1)),
    "bounds 2 and 1.5 at index 3": lambda: solve(A, B, schwarz.Bounds(spoiled(B, 3, 2.0), 1.5)),
    r"x\[0\] is nan": lambda: schwarz.Multilevel(A).aspreconditioner() @ (B * np.nan),
    'step is "big", but must be one of': lambda: AdditiveSchwarz(A, step="big"),
    "decomposition is of 5 unknowns": lambda: AdditiveSchwarz(A, Decomposition(poisson(5))),
    "unknown 3 lies in no subdomain": lambda: Decomposition(A, [[0, 1], [1, 2]]),
    r"subdomains\[1\]\[0\] is 4": lambda: Decomposition(A, [[0, 1], [4]]),
    "use `labels`": lambda: Decomposition(A, [0, 0, 1, 1]),
    "coarse is 'geneo'": lambda: Decomposition(A, coarse="geneo"),
    "coarse has 3 rows": lambda: Decomposition(A, coarse=sp.identity(3)),
    r"points\[1, 0\] is nan": lambda: Mesh(spoiled(TRIANGLE, (1, 0), np.nan), [[0, 1, 2]]),
    r"cells\[0, 1\] is -1": lambda: Mesh(TRIANGLE, [[0, -1, 2]]),
    "holds the index 3": lambda: Mesh(TRIANGLE, [[0, 1, 3]]),
    "needs rows of 3 in 2D": lambda: Mesh(TRIANGLE, [[0, 1, 2, 0]]),
    "exceed the index limit": lambda: Mesh.box((10**6, 10**6)),
    "exceed the index": lambda: Grid((2**62, 2**62, 2**62)),
    "the spacing is 0": lambda: Grid((3, 3), 0),
    "where selects nothing": lambda: MESH.with_boundary("far", lambda x, y: x > 2),
    "outside": lambda: MESH.evaluate(np.zeros(9), [2, 0]),
    r"u has the shape \(4, 3\), but must have \(3, 4\)": lambda: GRID.integral(np.zeros((4, 3))),
    '"lid".*left': lambda: assembled(dirichlet={"lid": 0}),
    "one of the sides": lambda: assembled(GRID, dirichlet={"lid": 0}),
    "a Grid has none": lambda: assembled(GRID, source={"core": 1}),
    "wrap it in ByCell": lambda: assembled(GRID, diffusion=np.ones((2, 3))),
    r"diffusion\[1, 2\] is nan": lambda: assembled(GRID, diffusion=ByCell(spoiled(np.ones((2, 3)), (1, 2), np.nan))),
    r"diffusion.axes\[1\] has the shape": lambda: assembled(GRID, diffusion=ByEdge(np.ones((2, 4)), np.ones((2, 4)))),
    "diffusion.*positive": lambda: assembled(diffusion=-1),
    r"source is nan at the point \(1.0, 0.0\)": lambda: assembled(source=lambda x, y: np.where(x < 1, 0, np.nan)),
    "the source or flux is inf at index 2": lambda: assembled(source=lambda x, y: np.where(x < 1, 0, np.inf)),
    r"the result of mass has the shape \(2,\)": lambda: assembled(mass=lambda x, y: [1, 2]),
    "the accuracy is 0": lambda: Equation(MESH).solve_adaptively(0),
}


@pytest.mark.parametrize("message", WRONG_TYPES)
def test_a_wrong_type(message):
    with pytest.raises(TypeError, match=message):
        WRONG_TYPES[message]()


@pytest.mark.parametrize("message", WRONG_VALUES)
def test_a_wrong_value(message):
    with pytest.raises(ValueError, match=message):
        WRONG_VALUES[message]()


def test_faults_of_files(tmp_path):
    path = tmp_path / "part.msh"
    with pytest.raises(FileNotFoundError) as raised:
        Mesh.read(path)
    assert raised.value.filename == str(path)
    with pytest.raises(FileNotFoundError):
        MESH.write_vtu(tmp_path / "missing" / "u.vtu")
    path.write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1\n1 0 zero 0\n$EndNodes\n")
    with pytest.raises(ValueError, match="line 6"):
        Mesh.read(path)
