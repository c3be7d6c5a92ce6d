"""Writes the Gmsh files that the tests read, and prints what scikit-fem finds on them.

Needs the PyPI packages gmsh and scikit-fem. The printed values stand in tests/suite/gmsh.rs.
"""

from pathlib import Path

import gmsh
import numpy as np
import skfem
from scipy.sparse import diags
from scipy.sparse.linalg import spsolve
from skfem.models.poisson import laplace, unit_load

HERE = Path(__file__).parent


def save(name: str, **options: float) -> None:
    defaults: dict[str, float] = {"MshFileVersion": 4.1, "Binary": 0, "SaveParametric": 0}
    for option, value in (defaults | options).items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(HERE / f"{name}.msh"))


def report(name: str, dimension: int) -> None:
    """Solves -Δu + u³ = 100 with u = 0 on the boundary."""
    tags, points, _ = gmsh.model.mesh.getNodes()
    index = np.zeros(int(tags.max()) + 1, dtype=int)
    index[tags] = np.arange(len(tags))
    cells = index[gmsh.model.mesh.getElementsByType(2 if dimension == 2 else 4)[1]]
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    mesh = kind(points.reshape(-1, 3)[:, :dimension].T.copy(), cells.reshape(-1, dimension + 1).T.copy())
    basis, free = skfem.Basis(mesh, mesh.elem(), intorder=1), mesh.interior_nodes()
    matrix, weights = laplace.assemble(basis)[free][:, free], unit_load.assemble(basis)[free]
    u = np.ones(len(free))
    for _ in range(50):
        u -= spsolve(matrix + diags(3 * weights * u**2), matrix @ u + weights * (u**3 - 100))
    energy = 0.5 * u @ matrix @ u + weights @ (u**4 / 4 - 100 * u)
    print(f"{name}: {len(tags)} nodes, {mesh.nelements} cells, {len(free)} unknowns, energy {energy:.12e}")


def plate() -> None:
    """Two squares side by side, at z = 3. The left one is in two groups."""
    cad = gmsh.model.occ
    cad.fragment([(2, cad.addRectangle(0, 0, 3, 1, 1))], [(2, cad.addRectangle(1, 0, 3, 1, 1))])
    cad.synchronize()
    for x, number, name in [(0, 7, "côté gauche"), (2, 8, "outlet")]:
        side = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -0.1, 2.9, x + 0.1, 1.1, 3.1, 1)
        gmsh.model.addPhysicalGroup(1, [tag for _, tag in side], number, name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    gmsh.model.mesh.generate(2)
    save("boundary_only")
    gmsh.model.addPhysicalGroup(2, [1], 1, "soft half")
    gmsh.model.addPhysicalGroup(2, [1, 2], 7, "plate")
    report("plate", 2)
    save("plate_41")
    save("plate_41_binary", Binary=1)
    save("plate_41_parametric", SaveParametric=1)
    save("plate_40", MshFileVersion=4.0)
    save("plate_22", MshFileVersion=2.2)
    save("plate_22_binary", MshFileVersion=2.2, Binary=1)
    save("plate_22_parametric", MshFileVersion=2.2, SaveParametric=1)
    gmsh.model.mesh.setOrder(3)
    save("plate_41_cubic", Binary=1)
    gmsh.model.mesh.setOrder(1)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    save("plate_41_partitioned")
    save("plate_41_partitioned_binary", Binary=1)
    save("plate_22_partitioned", MshFileVersion=2.2)
    gmsh.model.mesh.unpartition()
    gmsh.model.mesh.recombine()
    save("quadrangles", Binary=1)


def ball() -> None:
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 1, "skin")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    gmsh.model.mesh.generate(3)
    save("surface_only", Binary=1)
    gmsh.model.addPhysicalGroup(3, [1], 1, "ball")
    report("ball", 3)
    save("ball_41_binary", Binary=1)


def save_first_partition(name: str, **options: float) -> None:
    save(name, PartitionSplitMeshFiles=1, **options)
    for path in HERE.glob(f"{name}_[23].msh"):
        path.unlink()
    (HERE / f"{name}_1.msh").rename(HERE / f"{name}.msh")


def partition() -> None:
    """The first of three files, with ghost cells."""
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1, 2, 3, 4], 1, "rim")
    gmsh.model.addPhysicalGroup(2, [1], 1, "plate")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    parts = [tag for _, tag in gmsh.model.getEntities(2) if gmsh.model.getType(2, tag) == "Partition surface"]
    own = [tag for tag in parts if list(gmsh.model.getPartitions(2, tag)) == [1]]
    print("partition:", sum(len(gmsh.model.mesh.getElementsByType(2, tag)[0]) for tag in own), "cells")
    save_first_partition("ghosts_41")
    save_first_partition("ghosts_41_binary", Binary=1)
    save_first_partition("ghosts_22", MshFileVersion=2.2)


def name_sides(width: float, depth: float) -> None:
    """Names the ends in x of a box that starts at zero."""
    dimension = gmsh.model.getDimension() - 1
    for number, (x, name) in enumerate([(0, "left"), (width, "right")], 1):
        side = gmsh.model.getEntitiesInBoundingBox(x - 0.01, -0.1, -0.1, x + 0.01, 1.1, depth + 0.1, dimension)
        gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in side], number, name)


def hybrid() -> None:
    """The box from zero to (2, 1, 1): hexahedra and prisms below z = 0.5, and above them pyramids and tetrahedra."""
    cad = gmsh.model.occ
    cad.fragment([(2, cad.addRectangle(0, 0, 0, 1, 1))], [(2, cad.addRectangle(1, 0, 0, 1, 1))])
    extruded = cad.extrude([(2, 1), (2, 2)], 0, 0, 0.5, [2], recombine=True)
    tops = [extruded[k - 1] for k, (dimension, _) in enumerate(extruded) if dimension == 3]
    cad.extrude(tops, 0, 0, 0.5)
    cad.synchronize()
    gmsh.model.mesh.setRecombine(2, 1)
    name_sides(2, 1)
    gmsh.model.addPhysicalGroup(3, [1, 2], 1, "layers")
    gmsh.model.addPhysicalGroup(3, [1, 2, 3, 4], 2, "box")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
    gmsh.model.mesh.generate(3)
    print("hybrid: element types", gmsh.model.mesh.getElementTypes(3), len(gmsh.model.mesh.getNodes()[0]), "nodes")
    save("hybrid_41")
    save("hybrid_22_binary", MshFileVersion=2.2, Binary=1)
    gmsh.model.mesh.setOrder(2)
    save("hybrid_41_quadratic", Binary=1)


def shift(x: float, y: float, z: float) -> list[float]:
    return [1, 0, 0, x, 0, 1, 0, y, 0, 0, 1, z, 0, 0, 0, 1]


def torus() -> None:
    """The unit square, periodic in both directions."""
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    for copy, original, (dx, dy) in [(2, 4, (1, 0)), (3, 1, (0, 1))]:
        gmsh.model.mesh.setPeriodic(1, [copy], [original], shift(dx, dy, 0))
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.2)
    gmsh.model.mesh.generate(2)
    save("torus_41")
    save("torus_41_binary", Binary=1)
    save("torus_40", MshFileVersion=4.0)
    save("torus_22_binary", MshFileVersion=2.2, Binary=1)


def transfinite() -> None:
    """The unit cube in 27 hexahedra, periodic in all directions. Gmsh lists no pairs for its surfaces."""
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setTransfiniteAutomatic()
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, 4)
    for original, step in [(1, (1, 0, 0)), (3, (0, 1, 0)), (5, (0, 0, 1))]:
        gmsh.model.mesh.setPeriodic(2, [original + 1], [original], shift(*step))
    gmsh.model.addPhysicalGroup(3, [1], 1, "cube")
    gmsh.model.mesh.generate(3)
    save("transfinite_41", Binary=1)
    gmsh.model.addPhysicalGroup(2, [1, 2], 1, "ends")
    save("transfinite_22_one_link", MshFileVersion=2.2)
    gmsh.model.mesh.partition(2)
    save("transfinite_41_partitioned", Binary=1)


def sector() -> None:
    """Unstructured quadrangles, turned by 50 degrees about the y axis."""
    cad, angle = gmsh.model.occ, np.radians(50)
    corners = [cad.addPoint(x, y, 0) for x, y in [(1, 0), (2.3, 0.2), (1.8, 1), (1, 1.4)]]
    face = cad.addPlaneSurface([cad.addCurveLoop([cad.addLine(corners[k - 1], corners[k]) for k in range(4)])])
    (_, image), (_, volume), *_ = cad.revolve([(2, face)], 0, 0, 0, 0, 1, 0, angle, [2], recombine=True)
    cad.synchronize()
    gmsh.model.mesh.setRecombine(2, face)
    cos, sin = np.cos(angle), np.sin(angle)
    gmsh.model.mesh.setPeriodic(2, [image], [face], [cos, 0, sin, 0, 0, 1, 0, 0, -sin, 0, cos, 0, 0, 0, 0, 1])
    for dimension, tag, name in [(2, face, "from"), (2, image, "to"), (3, volume, "sector")]:
        gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)
    gmsh.model.mesh.generate(3)
    save("sector")


def appended_view() -> None:
    """A disc as text, and behind it a view in binary, which repeats the mesh."""
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 1, "disc")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
    gmsh.model.mesh.generate(2)
    save("appended_view")
    tags, view = gmsh.model.mesh.getNodes()[0], gmsh.view.add("u")
    gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", tags, np.ones(len(tags)))
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.option.setNumber("PostProcessing.Binary", 1)
    gmsh.view.write(view, str(HERE / "appended_view.msh"), append=True)


def unfused() -> None:
    """Two squares that were never fragmented. One name stands for a side and for the whole."""
    for x in (0, 1):
        gmsh.model.occ.addRectangle(x, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    name_sides(2, 0)
    gmsh.model.addPhysicalGroup(2, [1, 2], 1, "left")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    gmsh.model.mesh.generate(2)
    save("unfused")
    gmsh.model.mesh.clear()
    gmsh.model.mesh.setTransfiniteCurve(2, 4)
    gmsh.model.mesh.generate(2)
    save("unfused_unmatched", Binary=1)


if __name__ == "__main__":
    for build in (plate, ball, partition, hybrid, torus, transfinite, sector, appended_view, unfused):
        gmsh.initialize()
        gmsh.option.setNumber("General.Verbosity", 2)
        build()
        gmsh.finalize()
