"""Cartesian grids."""

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, Shape, per_axis
from ._mesh import Mesh, axis_counts


class Grid(Mesh):
    """A Cartesian grid, on which an `Equation` is solved by 5-point or 7-point finite volumes.

    Arrays by node have the grid's `shape`, and are indexed by x, y and z in that order. A `ByCell` array has one entry
    less along each axis, so a voxel image needs the shape `np.add(image.shape, 1)`. The diffusion may be zero.

    The sides are those of `Mesh.box`. There are no regions, and `with_region` and the like return a plain `Mesh`.
    Nodes are numbered along x first, as by `ravel(order="F")`.

    Args:
        shape: The number of nodes along each of two or three axes, with those on the sides.
        spacing: The distance between nodes, for all axes or for each.
        origin: The position of the first node.
    """

    def __init__(self, shape: ArrayLike, spacing: ArrayLike = 1.0, origin: ArrayLike = 0.0) -> None:
        counts = axis_counts("shape", shape)
        corner = [*per_axis("origin", origin, len(counts)), 0.0][:3]
        self._lattice = counts, per_axis("spacing", spacing, len(counts)), corner
        self._native = _native.Mesh.of_grid(self._lattice, False)

    @property
    def shape(self) -> Shape:
        """The number of nodes along each axis."""
        return tuple(self._lattice[0])

    def axisymmetric(self) -> "Grid":
        """The same grid in 2D as the half-section of a body of revolution, with x as the radius."""
        grid = Grid.__new__(Grid)
        grid._lattice, grid._native = self._lattice, _native.Mesh.of_grid(self._lattice, True)
        return grid

    @property
    def _cell_shape(self) -> Shape:
        return tuple(count - 1 for count in self.shape)

    def _voxel_centres(self) -> Floats:
        _, spacing, origin = self._lattice
        places = np.indices(self._cell_shape).reshape(self.dimension, -1, order="F").T
        return np.asarray((places + 0.5) * spacing + origin[: self.dimension])
