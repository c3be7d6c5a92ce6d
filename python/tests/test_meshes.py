"""Meshes and grids, functions on them, and their files."""

import meshio
import numpy as np
import pytest
import skfem

from additive_schwarz import ByCell, Grid, Mesh
from problems import assert_near


@pytest.mark.parametrize("binary", [False, True])
def test_a_gmsh_file_from_meshio_keeps_its_cells_and_groups(tmp_path, binary):
    square = skfem.MeshTri().refined(2)
    points, cells = np.c_[square.p.T, np.zeros(25)], square.t.T
    tags = [np.where(square.p[0, cells].mean(axis=1) < 0.25, 1, 2)]
    written = meshio.Mesh(
        points,
        [("triangle", cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"thin": [1, 2], "thick": [2, 2]},
    )
    written.write(tmp_path / "square.msh", "gmsh22", binary=binary)

    mesh = Mesh.read(tmp_path / "square.msh")

    assert np.array_equal(mesh.points, square.p.T)
    assert np.array_equal(np.sort(mesh.cells), np.sort(cells))
    assert mesh.groups == [(2, 1, "thin"), (2, 2, "thick")]
    assert mesh.refined().weights("thin").sum() == pytest.approx(0.25)
    assert "thick" in str(mesh)


def test_parts_by_test_mask_and_list_have_their_measures():
    mesh = Mesh.box((4, 2), upper=(2, 1)).with_region("strip", lambda x, y: x < 0.5)
    mesh = mesh.with_region("first", np.arange(16) < 3).with_region("last", [15]).with_region("last", [14, 15])
    mesh = mesh.with_boundary("corner", lambda x, y: x + y < 1.1).with_boundary("edge", [[0, 1]])
    measures = {"strip": 0.5, "first": 3 / 8, "last": 2 / 8, "corner": 2, "edge": 0.5, "top": 2, None: 2}
    assert {part: mesh.weights(part).sum() for part in measures} == pytest.approx(measures)
    assert mesh.integral(mesh.points[:, 0], dimension=1) == pytest.approx(6)


@pytest.mark.parametrize("mesh", [Mesh.box((3, 4, 5), 1, 2), Grid((4, 5, 6), (1 / 3, 1 / 4, 1 / 5), 1)])
def test_a_linear_function_is_exact(mesh):
    slope, points = np.array([1, -2, 3]), np.random.default_rng(0).uniform(1, 2, (2, 5, 3))
    u = mesh.points @ slope
    assert_near(mesh.evaluate(u, points), points @ slope)
    assert_near(mesh.gradient(u), np.broadcast_to(slope, mesh.points.shape))
    assert mesh.integral(u) == pytest.approx(3)


@pytest.mark.parametrize("mesh", [Mesh.box((4, 4)), Grid((5, 5), 0.25)])
def test_a_square_revolves_to_a_cylinder(mesh):
    assert mesh.axisymmetric().shape == mesh.shape
    assert mesh.axisymmetric().weights().sum() == pytest.approx(np.pi)


def test_fusing_joins_coincident_nodes():
    apart = Mesh([[0, 0], [1, 0], [0, 1], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [3, 4, 5]])
    assert apart.fused().weights(dimension=1).sum() == pytest.approx(4)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("shape", [(3, 4), (3, 4, 5)])
def test_meshio_finds_each_value_of_a_grid_at_its_place(tmp_path, shape, compress):
    grid, voxels, axes = Grid(shape), np.moveaxis(np.indices(np.subtract(shape, 1)), 0, -1), len(shape)
    fields = {"y": grid.points[..., 1], "at": grid.points, "i": ByCell(voxels[..., 0]), "voxel": ByCell(voxels)}
    grid.write_vtu(tmp_path / "grid.vtu", fields, compress=compress)

    read = meshio.read(tmp_path / "grid.vtu")
    corners = np.floor(read.points[read.cells[0].data].mean(axis=1))
    assert len(read.points) == np.prod(shape) and read.points[:, axes:].sum() == 0
    assert np.array_equal(read.point_data["y"].ravel(), read.points[:, 1])
    assert np.array_equal(read.point_data["at"], read.points)
    assert np.array_equal(read.cell_data["i"][0].ravel(), corners[:, 0])
    assert np.array_equal(read.cell_data["voxel"][0], corners)
