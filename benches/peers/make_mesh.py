"""Writes an unstructured benchmark mesh and the same problem assembled for petsc_peer.

    make_mesh.py plate|block SIZE STEM [REFINEMENTS]    (needs the PyPI packages gmsh, scikit-fem, scipy)

plate is the unit square less a disc, block the unit cube less a ball; SIZE is the element size.
STEM.msh is the mesh. STEM.petsc holds the `charges` problem on it, zero on the whole boundary.
With REFINEMENTS, Gmsh halves the edges that often, and only the mesh is written.
"""
import sys

import gmsh
import numpy as np
import skfem
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem.models.poisson import laplace, unit_load

CHARGES = [(0.3, 0.3, 0.4, 1), (0.7, 0.35, 0.6, -1), (0.4, 0.7, 0.55, -1), (0.65, 0.65, 0.35, 1)]


def generate(dim: int, size: float, refinements: int, path: str) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    cad = gmsh.model.occ
    if dim == 2:
        cad.cut([(2, cad.addRectangle(0, 0, 0, 1, 1))], [(2, cad.addDisk(0.5, 0.5, 0, 0.1, 0.1))])
    else:
        cad.cut([(3, cad.addBox(0, 0, 0, 1, 1, 1))], [(3, cad.addSphere(0.5, 0.5, 0.5, 0.1))])
    cad.synchronize()
    options = {"MeshSizeMin": size, "MeshSizeMax": size, "Algorithm": 5, "Algorithm3D": 10, "Binary": 1}
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(dim)
    for _ in range(refinements):
        gmsh.model.mesh.refine()
    gmsh.write(path)


def generated_mesh(dim: int) -> skfem.Mesh:
    tags, points, _ = gmsh.model.mesh.getNodes()
    index = np.zeros(tags.max() + 1, dtype=int)
    index[tags] = np.arange(len(tags))
    cells = index[gmsh.model.mesh.getElementsByType(2 if dim == 2 else 4)[1]].reshape(-1, dim + 1)
    points = points.reshape(-1, 3)[:, :dim]
    return (skfem.MeshTri if dim == 2 else skfem.MeshTet)(points.T.copy(), cells.T.copy())


def write_system(mesh: skfem.Mesh, path: str) -> None:
    basis = skfem.Basis(mesh, mesh.elem(), intorder=1)
    stiffness, mass = laplace.assemble(basis), unit_load.assemble(basis)
    free = mesh.interior_nodes()
    free = free[reverse_cuthill_mckee(stiffness[free][:, free].tocsr(), symmetric_mode=True)]
    stiffness = stiffness[free][:, free].tocsr().sorted_indices()
    points = mesh.p[:, free].T
    load = np.zeros(len(free))
    for c in CHARGES:
        load += 1e6 * c[3] * np.exp(-((points - c[: mesh.dim()]) ** 2).sum(1) / (2 * 0.02**2))
    with open(path, "wb") as out:
        header = [1211216, len(free), len(free), stiffness.nnz]
        for integers in (header, np.diff(stiffness.indptr), stiffness.indices):
            np.asarray(integers, dtype=">i4").tofile(out)
        stiffness.data.astype(">f8").tofile(out)
        for vector in (mass[free], load):
            np.array([1211214, len(free)], dtype=">i4").tofile(out)
            vector.astype(">f8").tofile(out)
    print(f"{len(free)} unknowns, {stiffness.nnz} nonzeros")


if __name__ == "__main__":
    shape, size, stem, *halvings = sys.argv[1:]
    dimension = {"plate": 2, "block": 3}[shape]
    generate(dimension, float(size), int(halvings[0]) if halvings else 0, f"{stem}.msh")
    if not halvings:
        write_system(generated_mesh(dimension), f"{stem}.petsc")
