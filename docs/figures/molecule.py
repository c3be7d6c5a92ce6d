"""Draws molecule.png: molecule.py FILE.pqr FILE.dx (needs GridDataFormats, matplotlib, scipy, scikit-image)."""

import sys
from pathlib import Path
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from gridData import Grid
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

Array: TypeAlias = NDArray[np.float64]

PROBE = 1.4
COLOURS = ScalarMappable(Normalize(-4, 4), "RdBu")


def clearance(path: str, potential: Grid) -> Array:
    """The distance from each node to the nearest atom's sphere."""
    lines = [line for line in Path(path).read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    atoms = np.array([line.split()[-5:] for line in lines], dtype=float)
    nodes = np.stack(np.meshgrid(*potential.midpoints, indexing="ij"), axis=-1)
    distances, nearest = KDTree(atoms[:, :3]).query(nodes, k=4, workers=-1)
    return np.asarray((distances - atoms[nearest, 4]).min(axis=-1))


def draw_surface(axes: Axes, potential: Grid, clearances: Array) -> None:
    """The solvent-accessible surface, seen along z."""
    corners, faces, normals, _ = marching_cubes(clearances, PROBE, spacing=potential.delta)
    triangles = (corners + potential.origin)[faces]
    centres = triangles.mean(axis=1)
    colours = COLOURS.to_rgba(RegularGridInterpolator(potential.midpoints, potential.grid)(centres))
    light = np.abs(normals[faces].mean(axis=1) @ [-0.3, 0.3, 0.9])
    colours[:, :3] *= np.clip(0.45 + 0.55 * light, 0, 1)[:, None]
    back_to_front = centres[:, 2].argsort()
    axes.add_collection(PolyCollection(triangles[back_to_front, :, :2], color=colours[back_to_front], linewidth=0.3))
    axes.set(title="On the solvent-accessible surface", xlabel="x (Å)", ylabel="y (Å)")


def draw_section(axes: Axes, potential: Grid, clearances: Array) -> None:
    x, y, z = potential.midpoints
    middle = len(z) // 2
    is_solute = distance_transform_edt(clearances < PROBE, sampling=potential.delta) > PROBE
    values = np.ma.array(potential.grid[:, :, middle], mask=is_solute[:, :, middle])
    axes.set_facecolor("0.6")
    axes.pcolormesh(x, y, values.T, cmap=COLOURS.cmap, norm=COLOURS.norm)
    axes.set(title="In the middle plane; the protein is grey", xlabel="x (Å)", aspect="equal")


def draw(molecule: str, map_path: str) -> None:
    potential = Grid(map_path)
    clearances = clearance(molecule, potential)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.6, 4), layout="constrained", sharex=True, sharey=True)
    draw_surface(left, potential, clearances)
    draw_section(right, potential, clearances)
    left.set_aspect("equal")
    figure.colorbar(COLOURS, ax=right, label="Potential (kT/e)", extend="both")
    figure.savefig(Path(__file__).with_name("molecule.png"), dpi=100)


if __name__ == "__main__":
    draw(*sys.argv[1:3])
