"""Solves a problem adaptively with NGSolve, and prints one line of JSON: ngsolve_peer.py corner|front|peak ORDER ERROR

It stops on the first mesh whose true relative H1 error is at most ERROR. Measuring that error, the imports and the
first mesh are outside the clock. Each mesh gets Newton's method from the last solution, a flux estimator and
Dörfler's marking.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry, unit_square
from netgen.meshing import Mesh
from netgen.occ import unit_cube
from ngsolve import dx, grad, x, y, z

MARKED_SHARE = 0.85  # of the squared error


@dataclass
class Problem:
    first_mesh: Mesh
    exact: ng.CoefficientFunction
    gradient: ng.CoefficientFunction
    laplacian: ng.CoefficientFunction
    force: Callable[[ng.CoefficientFunction], ng.CoefficientFunction]
    curvature: Callable[[ng.CoefficientFunction], ng.CoefficientFunction]


def corner() -> Problem:
    outline = SplineGeometry()
    points = [outline.AppendPoint(*at) for at in [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]]
    for ends in zip(points, points[1:] + points[:1], strict=True):
        outline.Append(["line", *ends])
    radius = ng.sqrt(x * x + y * y)
    angle = ng.atan2(-x - y, y - x) + 0.75 * np.pi
    exact = radius ** (2 / 3) * ng.sin(2 * angle / 3)
    gradient = 2 / 3 * radius ** (-1 / 3) * ng.CF((-ng.sin(angle / 3), ng.cos(angle / 3)))
    mesh = outline.GenerateMesh(maxh=0.25)
    return Problem(mesh, exact, gradient, 0, lambda u: 10 * ng.sinh(u), lambda u: 10 * ng.cosh(u))


def front() -> Problem:
    offset = ng.CF((x + 0.05, y + 0.05))
    radius = ng.Norm(offset)
    s = 200 * (radius - 0.7)
    first, second = 200 / (1 + s * s), -2 * 200**2 * s / (1 + s * s) ** 2
    mesh, laplacian = unit_square.GenerateMesh(maxh=0.125), second + first / radius
    return Problem(mesh, ng.atan(s), first * offset / radius, laplacian, lambda u: u * u * u, lambda u: 3 * u * u)


def peak() -> Problem:
    offset = ng.CF((x - 0.4, y - 0.45, z - 0.55))
    square = offset * offset
    exact = 5 * ng.exp(-100 * square)
    mesh = unit_cube.GenerateMesh(maxh=0.25)
    return Problem(mesh, exact, -200 * exact * offset, (4e4 * square - 600) * exact, ng.sinh, ng.cosh)


def mark(mesh: ng.Mesh, solution: ng.GridFunction, flux: ng.GridFunction, order: int) -> None:
    flux.Set(grad(solution))
    jump = grad(solution) - flux
    indicators = ng.Integrate(jump * jump, mesh, order=2 * order, element_wise=True).NumPy()
    falling = np.sort(indicators)[::-1]
    least = falling[np.searchsorted(np.cumsum(falling), MARKED_SHARE * falling.sum())]
    cells = mesh.ngmesh.Elements2D() if mesh.dim == 2 else mesh.ngmesh.Elements3D()
    cells.NumPy()["refine"] = indicators >= least


def true_error(problem: Problem, mesh: ng.Mesh, solution: ng.GridFunction, order: int) -> float:
    difference = (grad(solution) - problem.gradient).Compile()
    squares = ng.CF((difference * difference, grad(solution) * grad(solution)))
    error, norm = ng.Integrate(squares, mesh, order=2 * order + 2)
    return float((error / norm) ** 0.5)


def solve(problem: Problem, order: int, target: float) -> dict[str, float]:
    mesh, began, outside = ng.Mesh(problem.first_mesh), time.perf_counter(), 0.0
    is_plane = mesh.dim == 2
    space = ng.H1(mesh, order=order, dirichlet=".*", autoupdate=True)
    fluxes = ng.VectorH1(mesh, order=max(order - 1, 1), autoupdate=True)
    solution, flux = ng.GridFunction(space, autoupdate=True, nested=True), ng.GridFunction(fluxes, autoupdate=True)
    u, v = space.TnT()
    curvature = problem.curvature(solution).Compile()
    hessian = ng.BilinearForm((grad(u) * grad(v) + curvature * u * v) * dx, symmetric=True)
    source = (problem.force(problem.exact) - problem.laplacian).Compile()
    residual = ng.LinearForm((grad(solution) * grad(v) + (problem.force(solution) - source) * v) * dx(bonus_intorder=2))
    inverse = None if is_plane else ng.Preconditioner(hessian, "multigrid", inverse="sparsecholesky")
    newton_steps = 3
    while True:
        rim, free = ng.GridFunction(space), ng.Projector(space.FreeDofs(), True)
        rim.Set(problem.exact, ng.BND)
        solution.vec.data = free * solution.vec + rim.vec - free * rim.vec
        for _ in range(newton_steps):
            hessian.Assemble()
            residual.Assemble()
            if inverse is None:
                solver = hessian.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            else:
                solver = ng.CGSolver(hessian.mat, inverse.mat, tol=min(1e-2, target), printrates=False)
            solution.vec.data -= solver * residual.vec
        newton_steps, paused = 1, time.perf_counter()
        error = true_error(problem, mesh, solution, order)
        outside += time.perf_counter() - paused
        if error <= target:
            seconds = time.perf_counter() - began - outside
            return {"seconds": seconds, "unknowns": space.FreeDofs().NumSet(), "h1_error": error}
        mark(mesh, solution, flux, order)
        mesh.Refine()


if __name__ == "__main__":
    ng.SetNumThreads(2)
    ng.ngsglobals.msg_level = 0
    with ng.TaskManager():
        chosen = {"corner": corner, "front": front, "peak": peak}[sys.argv[1]]()
        print(json.dumps(solve(chosen, int(sys.argv[2]), float(sys.argv[3]))))
