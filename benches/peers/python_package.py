"""Times the Python package beside the same calls from Rust and beside Python peers: the tables of docs/python.md.

    python_package.py [--rust BINARY] [--no-peers] [CASE...]

It needs the package, pyamg and osqp, and for `plate` and `block` the meshes of setup.sh. The cases `own_term` and
`ctrl_c` have no other side. The Rust side is python/examples/from_rust.rs, which is built unless it is given.
"""

import argparse
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, TypeAlias

import additive_schwarz as schwarz
import numpy as np
import osqp
import pyamg
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import cg

ROOT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "schwarz-peers"
RUNS, PEER_RUNS = 9, 3
# Page faults slow the first five calls or so, on both sides. Short cases repeat for so many seconds to outlast them.
DURATION = 10
NO_DATA = np.empty(0)

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = sp.csr_array
# It returns the solution.
Job = Callable[[], Array]


@dataclass
class Case:
    ours: Job
    arrays: dict[str, Array] = field(default_factory=dict)
    peer: Job | None = None


def on_matrix(
    matrix: Matrix, load: Array, weight: float, term: Callable[[], schwarz.Term] = schwarz.Term, data: Array = NO_DATA
) -> Case:
    arrays = {"offsets": matrix.indptr, "columns": matrix.indices, "values": matrix.data, "load": load}
    arrays |= {"weights": np.full(len(load), weight, float), "data": data}
    return Case(lambda: schwarz.solve(matrix, load, term(), weight).x, arrays)


def linear(matrix: Matrix, load: Array, peer: Callable[[Matrix, Array], Array]) -> Case:
    case = on_matrix(matrix, load, 1)
    case.peer = lambda: peer(matrix, load)
    return case


def ruge_stuben(matrix: Matrix, load: Array) -> Array:
    return pyamg.ruge_stuben_solver(matrix).solve(load, tol=1e-8, accel="cg")


def jacobi_cg(matrix: Matrix, load: Array) -> Array:
    return cg(matrix, load, rtol=1e-8, M=sp.diags(1 / matrix.diagonal()))[0]


def poisson(n: int) -> Matrix:
    return pyamg.gallery.poisson((n, n), format="csr")


def squared_radii(n: int) -> Array:
    squares = (np.arange(1, n + 1) / (n + 1) - 0.5) ** 2
    return np.add.outer(squares, squares).ravel()


def petsc_file(name: str) -> tuple[Matrix, Array]:
    """The matrix and the weights that make_mesh.py writes."""
    with open(CACHE / f"{name}.petsc", "rb") as file:
        size, entries = np.fromfile(file, ">i4", 4)[[1, 3]]
        lengths, columns = (np.fromfile(file, ">i4", count).astype(np.int32) for count in (size, entries))
        values, weights = np.fromfile(file, ">f8", entries), np.fromfile(file, ">f8", size, offset=8)
    offsets = np.r_[0, lengths.cumsum()].astype(np.int32)
    return sp.csr_array((values.astype(float), columns, offsets)), weights.astype(float)


def obstacle() -> Case:
    matrix, lower, load = poisson(256), 0.25 - 4 * squared_radii(256), np.zeros(256**2)

    def by_osqp() -> Array:
        solver, constraints = osqp.OSQP(), sp.identity(len(load), format="csc")
        tolerances = {"eps_abs": 1e-8, "eps_rel": 1e-8}
        solver.setup(sp.csc_matrix(matrix), load, constraints, lower, load + np.inf, verbose=False, **tolerances)
        return solver.solve(raise_error=True).x

    case = on_matrix(matrix, load, 1, lambda: schwarz.Bounds(lower), lower)
    case.peer = by_osqp
    return case


def semilinear(term: Callable[[Array], schwarz.Term], n: int = 1000) -> Case:
    """The term may take an array of values from 0 to 2."""
    weight, data = (n + 1) ** -2, 4 * squared_radii(n)
    return on_matrix(poisson(n), weight * 100 * (1 - data / 2), weight, lambda: term(data), data)


def two_level() -> Case:
    matrix, weight = poisson(400), 401**-2
    load = np.full(400**2, 100 * weight)
    arrays = on_matrix(matrix, load, weight).arrays
    return Case(lambda: schwarz.AdditiveSchwarz(matrix).solve(load, schwarz.Sinh(), weight).x, arrays)


def wave(x: Array, y: Array) -> Array:
    return 100 * np.sin(np.pi * x) * y


def on_square(cells: int, order: int, source: float | Callable[[Array, Array], Array]) -> schwarz.Equation:
    mesh = schwarz.Mesh.box((cells, cells)).with_order(order)
    return schwarz.Equation(mesh, schwarz.Sinh(), source=source, dirichlet=0)


def image() -> Case:
    x, y, z = np.indices((100, 100, 100)) / 8
    voxels = np.where(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) < 0, 1, 0.1)

    def ours() -> Array:
        grid, sides = schwarz.Grid((101, 101, 101)), {"left": 1, "right": 0}
        return schwarz.Equation(grid, diffusion=schwarz.ByCell(voxels), dirichlet=sides).assemble().solve().x

    return Case(ours, {"data": voxels.ravel(order="F")})


CASES: dict[str, Callable[[], Case]] = {
    "grid": lambda: linear(poisson(1000), np.ones(10**6), ruge_stuben),
    "plate": lambda: linear(*petsc_file("plate"), ruge_stuben),
    "block": lambda: linear(*petsc_file("block"), jacobi_cg),
    "obstacle": obstacle,
    "sinh": lambda: semilinear(lambda _: schwarz.Sinh()),
    "sinh_by_node": lambda: semilinear(schwarz.Sinh),
    "l1": lambda: semilinear(lambda _: schwarz.L1(40)),
    "l1_by_node": lambda: semilinear(schwarz.L1),
    "cubic_bounded": lambda: semilinear(lambda data: schwarz.Monomial(1, 4) + schwarz.Bounds(upper=data)),
    "cubic_l1": lambda: semilinear(lambda _: schwarz.Monomial(1, 4) + schwarz.L1(40)),
    "sinh_l1": lambda: semilinear(lambda _: schwarz.Sinh() + schwarz.L1(40)),
    "three_terms": lambda: semilinear(lambda data: schwarz.Sinh() + schwarz.L1(10) + schwarz.Bounds(upper=data)),
    "schwarz": two_level,
    "mesh": lambda: Case(lambda: on_square(1000, 1, wave).assemble().solve().x),
    "image": image,
    "adaptive": lambda: Case(lambda: on_square(4, 2, 100).solve_adaptively(1e-4).x),
    "adaptive_function": lambda: Case(lambda: on_square(4, 2, wave).solve_adaptively(1e-4).x),
}


def timed(job: Job) -> tuple[float, float]:
    """The seconds, and the solution's largest size."""
    began = time.perf_counter()
    values = job()
    return time.perf_counter() - began, float(abs(values).max())


def medians(sides: list[Callable[[], tuple[float, float]]], runs: int, duration: float = 0) -> list[float]:
    """The sides take turns, and must agree on the solution."""
    rounds: list[list[tuple[float, float]]] = []
    end = time.perf_counter() + duration
    while len(rounds) < runs or time.perf_counter() < end:
        rounds.append([side() for side in sides])
    np.testing.assert_allclose([size for _, size in rounds[0]], rounds[0][0][1], rtol=1e-4)
    return [median(seconds for seconds, _ in side) for side in zip(*rounds, strict=True)]


def compare(name: str, binary: Path, has_peers: bool) -> None:
    case = CASES[name]()
    with tempfile.TemporaryDirectory() as folder:
        for key, array in case.arrays.items():
            array.tofile(Path(folder) / key)
        with subprocess.Popen([binary, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as rust:

            def from_rust() -> tuple[float, float]:
                assert rust.stdout
                print(name, file=rust.stdin, flush=True)
                seconds, size = map(float, rust.stdout.readline().split())
                return seconds, size

            ours, native = medians([lambda: timed(case.ours), from_rust], RUNS, DURATION)
    print(f"{name}: {ours:.3f} s, from Rust {native:.3f} s, {ours / native - 1:+.0%}")
    if has_peers and (peer := case.peer):
        ours, theirs = medians([lambda: timed(case.ours), lambda: timed(peer)], PEER_RUNS)
        print(f"{name}: the peer {theirs:.2f} s, {theirs / ours:.1f}x")


def own_term() -> None:
    """The clock covers making the table."""

    def tabulated(y: Array) -> Case:
        return semilinear(lambda _: schwarz.Piecewise(CubicSpline(y, np.sinh(y))))

    even = np.linspace(-10, 10, 2001)
    cases = [CASES["sinh"](), tabulated(even), tabulated(10 * np.sinh(even / 5) / np.sinh(2))]
    built_in, *own = medians([partial(timed, case.ours) for case in cases], RUNS)
    print(f"own_term: Sinh {built_in:.3f} s, even table {own[0] / built_in:.2f}x, uneven {own[1] / built_in:.2f}x")


def ctrl_c() -> None:
    """Signals at ten moments of a solve of 9 million unknowns, from the import of the matrix on."""
    job, latencies = semilinear(lambda _: schwarz.Sinh(), 3000).ours, []
    seconds = min(timed(job)[0] for _ in range(2))
    for delay in np.linspace(0.01, 0.7, 10) * seconds:
        due = time.perf_counter() + delay
        try:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            job()
        except KeyboardInterrupt:
            latencies.append(time.perf_counter() - due)
    print(f"ctrl_c: in a solve of {seconds:.1f} s, {median(latencies):.2f} s, and at most {max(latencies):.2f} s")


def built() -> Path:
    options = ["--manifest-path", str(ROOT / "python/Cargo.toml"), "--target-dir", str(ROOT / "target")]
    subprocess.run(["cargo", "build", "--release", "--example", "from_rust", *options], check=True)
    return ROOT / "target/release/examples/from_rust"


def main() -> None:
    alone = {"own_term": own_term, "ctrl_c": ctrl_c}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=[*CASES, *alone], help=", ".join([*CASES, *alone]))
    parser.add_argument("--rust", type=Path)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    binary = arguments.rust or built()
    for name in arguments.cases:
        if name in alone:
            alone[name]()
        else:
            compare(name, binary, not arguments.no_peers)


if __name__ == "__main__":
    main()
