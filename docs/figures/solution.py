"""Draws solution.png from a 2D VTU file of the `solve` example: solution.py u.vtu (needs meshio, matplotlib)."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import meshio


def draw(path: str) -> None:
    mesh = meshio.read(path)
    x, y, _ = mesh.points.T
    figure, axes = plt.subplots(figsize=(5.2, 4.2), layout="constrained")
    bands = axes.tricontourf(x, y, mesh.cells_dict["triangle"], mesh.point_data["u"], levels=21, cmap="RdBu_r")
    figure.colorbar(bands, label="u")
    axes.set(aspect="equal", title="Four charges in an electrolyte")
    figure.savefig(Path(__file__).with_name("solution.png"), dpi=100)


if __name__ == "__main__":
    draw(sys.argv[1])
