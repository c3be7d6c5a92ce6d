"""Equations against scikit-fem and closed forms, with their fluxes, derivatives and new data."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models.poisson import unit_load

import additive_schwarz as schwarz
from additive_schwarz import ByCell, ByEdge, Equation, Grid, Mesh
from problems import assert_near, newton

ENDS = {"left": 1, "right": 0}


def solved(equation):
    system = equation.assemble()
    return system, system.solve(tol=1e-11).x


@pytest.mark.parametrize("form", ["function", "array"])
@pytest.mark.parametrize("theirs", [skfem.MeshTri.init_circle(3), skfem.MeshTet().refined(2)], ids=["2D", "3D"])
def test_a_mesh_from_arrays_matches_scikit_fem(theirs, form):
    data = {
        "diffusion": lambda x, y, *_: 2 + x + y / 2,
        "source": lambda x, y, *_: 40 * np.cos(y),
        "dirichlet": lambda x, y, *_: x * y,
    }
    basis, fixed, scale = skfem.Basis(theirs, theirs.elem()), theirs.boundary_nodes(), 1 + theirs.p[0] ** 2
    stiffness = skfem.BilinearForm(lambda u, v, w: data["diffusion"](*w.x) * dot(grad(u), grad(v))).assemble(basis)
    weights = unit_load.assemble(basis)
    matrix, load = skfem.enforce(
        stiffness, weights * data["source"](*theirs.p), x=data["dirichlet"](*theirs.p), D=fixed
    )
    weights[fixed] = 0
    if form == "array":
        data = {name: function(*theirs.p) for name, function in data.items()}
    term = schwarz.Sinh(scale if form == "array" else lambda x, *_: 1 + x**2)

    _, u = solved(Equation(Mesh(theirs.p.T, theirs.t.T), term, **data))

    assert_near(u, newton(matrix, load, weights * scale, np.sinh, np.cosh))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "diffusion",
    [
        {"soft": 0.25},
        {None: 0.25, "soft": lambda x, y: 0.25 + 0 * np.sqrt(0.5 - x), "stiff": 1},
        lambda x, y: np.where(x < 0.5, 0.25, 1),
        ByCell(np.tile([0.25] * 4 + [1] * 4, 2)),
        {"soft": np.diag([0.25, 7])},
        lambda x, y: np.where(x < 0.5, 0.25, 1)[:, None, None] * np.diag([1, 7]),
    ],
)
def test_two_layers_conduct_in_series(diffusion, order):
    mesh = Mesh.box((4, 2)).with_region("soft", lambda x, y: x < 0.5).with_region("stiff", lambda x, y: x > 0.5)
    system, u = solved(Equation(mesh.with_order(order), diffusion=diffusion, dirichlet=ENDS))
    assert (system.flux(u, "left"), system.flux(u, "right")) == pytest.approx((-0.4, 0.4))
    assert system.energy(u, "soft") == pytest.approx(0.16)


@pytest.mark.parametrize("axis", range(3))
def test_the_layers_of_an_image_conduct_in_series_along_each_axis(axis):
    shape, spacing = np.array([3, 4, 5]), np.array([0.5, 1, 2])
    grid, inlet, outlet = Grid(shape + 1, spacing), *[("left", "right"), ("bottom", "top"), ("back", "front")][axis]
    edges = [1.0 + np.indices(shape + 1 - np.eye(3, dtype=int)[along])[axis] for along in range(3)]
    resistance = spacing[axis] * np.sum(1 / np.arange(1, shape[axis] + 1))
    area = np.prod(np.delete(shape * spacing, axis))
    for diffusion in ByCell(1 + np.indices(shape)[axis]), ByEdge(*edges), lambda *at: 0.5 + at[axis] / spacing[axis]:
        system, u = solved(Equation(grid, diffusion=diffusion, dirichlet={inlet: 1, outlet: 0}))
        assert system.flux(u, outlet) == pytest.approx(area / resistance)
        assert u.shape == grid.shape and np.all(u.take(0, axis) == 1)


@pytest.mark.parametrize("mesh", [Mesh.box((6, 3)), Grid((7, 4), (1 / 6, 1 / 3))])
@pytest.mark.parametrize(
    "condition",
    [
        {"neumann": {"right": 2}},
        {"robin": {2: (lambda x, y: 3 * x, 8)}},
        {"neumann": {"right": 18}, "boundary_term": {"right": schwarz.Monomial(1, 5)}},
        {"neumann": {"right": 9}, "boundary_term": {"right": schwarz.Bounds(upper=2)}},
    ],
)
def test_each_boundary_law_gives_its_slope(mesh, condition):
    system, u = solved(Equation(mesh, dirichlet={"left": 0}, **condition))
    assert_near(u, 2 * mesh.points[..., 0])
    assert system.flux(u, "right") == pytest.approx(-2)


@pytest.mark.parametrize("mesh", [Mesh.box((8, 8)), Grid((9, 9), 1 / 8)])
def test_sources_balance_the_flux_and_the_contact_force(mesh):
    ceiling = schwarz.Bounds(upper=lambda x, y: np.where(x < 0.6, 0.1, np.inf))
    system, u = solved(Equation(mesh, ceiling, source=4, dirichlet=0, point_sources=[((0.3, 0.4), 1.5)]))
    force = mesh.integral(system.reactions(u))
    assert force > 1
    assert system.flux(u) + force == pytest.approx(5.5)


@pytest.mark.parametrize("term", [schwarz.Sinh(), schwarz.Monomial(np.sinh(1), 3)])
def test_a_term_acts_in_its_region_alone(term):
    mesh = Mesh.box((8, 2)).with_region("wet", lambda x, y: x < 0.5)
    assert_near(solved(Equation(mesh, {"wet": term}, source={"wet": np.sinh(1)}))[1], np.ones(27))


def test_a_boundary_term_is_told_from_a_volume_term():
    mesh, sides = Mesh.box((6, 3)), {"right": schwarz.Monomial(1, 5), "left": schwarz.L1(1)}
    system, u = solved(Equation(mesh, schwarz.Monomial(1, 2) + schwarz.L1(1), source=9, boundary_term=sides))
    assert system.flux(u, "right") == pytest.approx(mesh.integral(u**4, "right"))
    assert system.flux(u, "left") == pytest.approx(1)


def test_a_list_of_nodes_can_be_fixed():
    mesh = Mesh.box((4, 4))
    system, u = solved(Equation(mesh, source=3, dirichlet={(12,): 7}))
    assert u[12] == u.min() == 7
    assert system.flux(u, [12]) == pytest.approx(3)


def test_a_grids_callback_and_start_have_its_shape():
    system, iterates = Equation(Grid((40, 30)), source=1, dirichlet=ENDS).assemble(), []
    u = system.solve(callback=iterates.append).x
    assert_near(iterates[-1], u)
    assert system.solve(x0=u).nit == 0


@pytest.mark.parametrize(("mesh", "cells"), [(Mesh.box((5, 4)), (40,)), (Grid((4, 5, 3), 0.25), (3, 4, 2))])
def test_derivatives_match_differences(mesh, cells):
    rng = np.random.default_rng(5)
    shapes = {"diffusion": cells} | dict.fromkeys(["source", "dirichlet", "neumann", "scale"], mesh.shape)
    data, derivative = {name: rng.uniform(1, 2, shape) for name, shape in shapes.items()}, rng.normal(size=mesh.shape)

    def solve(diffusion, source, dirichlet, neumann, scale):
        conditions = {"dirichlet": {"left": dirichlet}, "neumann": {"right": neumann}}
        return solved(Equation(mesh, schwarz.Sinh(scale), diffusion=ByCell(diffusion), source=source, **conditions))

    system, u = solve(**data)
    by = system.sensitivity(u, derivative)
    gradients = {"diffusion": by.diffusion, "source": by.source, "dirichlet": by.dirichlet}
    gradients |= {"neumann": by.load * mesh.weights("right"), "scale": -by.source * system.reactions(u) / data["scale"]}
    for name, gradient in gradients.items():
        step = 1e-4 * rng.normal(size=shapes[name])
        above, below = (solve(**data | {name: data[name] + sign * step})[1] for sign in (1, -1))
        assert np.sum(gradient * step) == pytest.approx(np.sum(derivative * (above - below)) / 2, rel=1e-4), name


def test_implicit_euler_damps_an_eigenvector_by_its_factor():
    grid = Grid((17, 3), 1 / 16)
    system, u = Equation(grid, mass=100).assemble(), np.cos(np.pi * grid.points[..., 0])
    expected = u / (1 + (32 * np.sin(np.pi / 32)) ** 2 / 100) ** 5
    for _ in range(5):
        system.set_previous(u)
        u = system.solve(x0=u).x
    assert_near(u, expected)


@pytest.mark.parametrize("mesh", [Mesh.box((6, 5)), Grid((7, 6), 0.2)])
def test_new_data_give_what_a_new_assembly_gives(mesh):
    def ramp(x, y):
        return 1 + x + 2 * y

    equation = Equation(mesh, schwarz.Sinh(), source=5, dirichlet={"left": 0}, neumann={"top": 3})
    system = equation.assemble()
    for name, part in [("source", ()), ("mass", ()), ("diffusion", ()), ("dirichlet", ["left"]), ("neumann", ["top"])]:
        getattr(system, f"set_{name}")(ramp, *part)
        equation = replace(equation, **{name: {part[0]: ramp} if part else ramp})
        assert_near(system.solve().x, solved(equation)[1])
