"""Accuracy on request, against closed forms."""

import numpy as np
import pytest
import skfem

import additive_schwarz as schwarz
from additive_schwarz import Equation, Mesh


def test_the_charge_on_a_wall_follows_grahames_formula():
    mesh = Mesh.box((2, 2)).with_order(2)
    result = Equation(mesh, schwarz.Sinh(np.full(mesh.shape, 100)), dirichlet={"left": 6}).solve_adaptively(1e-2)
    assert result.success and result.accuracy <= 1e-2
    assert -result.system.flux(result.x, "left") == pytest.approx(20 * np.sinh(3), rel=1e-3)


def test_a_source_that_vanishes_at_the_first_nodes_is_resolved_in_few_calls():
    calls = []

    def source(x, y):
        calls.append(len(x))
        return 8 * np.pi**2 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)

    result = Equation(Mesh.box((2, 2)), source=source, dirichlet=0).solve_adaptively(0.05)

    assert len(calls) < 20 and max(calls) > len(result.x)
    # The error's energy is the gap to the least energy, -π², up to the quadrature of the source.
    assert abs(result.fun / np.pi**2 + 1) < 0.1**2
    assert result.system.mesh.evaluate(result.x, [0.25, 0.25]) == pytest.approx(1, rel=0.01)


def test_a_diffusion_function_is_evaluated_on_each_mesh():
    equation = Equation(Mesh.box((1, 1)).with_order(2), diffusion=lambda x, y: np.exp(3 * x), dirichlet={1: 1, 2: 0})
    result = equation.solve_adaptively(1e-3)
    assert result.system.flux(result.x, "right") == pytest.approx(3 / (1 - np.exp(-3)), rel=1e-5)


def test_an_obstacle_function_is_evaluated_on_each_mesh():
    """A string over the parabola 1/4 − x² leaves it where its tangent meets the support at x = 1."""
    floor = schwarz.Bounds(lambda x, y: 0.25 - x**2)
    result = Equation(Mesh.box((2, 2)), floor, dirichlet={"right": 0}).solve_adaptively(0.01)
    assert result.system.flux(result.x, "right") == pytest.approx(2 - np.sqrt(3), rel=1e-3)


def test_a_curved_boundary_turns_a_square_into_the_disc():
    diamond = skfem.MeshTri.init_circle(0)
    equation = Equation(Mesh(diamond.p.T, diamond.t.T), source=4, dirichlet=0)
    result = equation.solve_adaptively(0.03, curved=lambda x, y: (x, y) / np.hypot(x, y))
    assert result.system.mesh.integral(result.x) == pytest.approx(np.pi / 2, rel=5e-3)


def test_falling_short_raises_with_the_last_mesh():
    with pytest.raises(schwarz.ConvergenceError, match="limit on the unknowns") as raised:
        Equation(Mesh.box((2, 2)), source=1, dirichlet=0).solve_adaptively(1e-4, max_unknowns=500)
    last = raised.value.result
    assert not last.success and 1e-4 < last.accuracy < 0.3
    assert 100 < len(last.x) <= 500
    assert last.system.flux(last.x) == pytest.approx(1, rel=1e-2)
