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


if __name__ == "__main__":
    for build in (plate, ball):
        gmsh.initialize()
        gmsh.option.setNumber("General.Verbosity", 2)
        build()
        gmsh.finalize()
