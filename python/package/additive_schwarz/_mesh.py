"""Meshes, and functions on them."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import (
    Floats,
    Function,
    Indices,
    Shape,
    any_array,
    called,
    count,
    finite,
    flat,
    indices,
    instance,
    padded,
    per_axis,
    read_only,
    reals,
    shaped,
)
from ._layout import ByCell, flattened, unflattened
from ._parts import Part, native_part

Path = str | os.PathLike[str]


class Group(NamedTuple):
    """A region, a boundary, a curve or a set of points."""

    dimension: int
    number: int
    name: str | None


class Mesh:
    """A conforming mesh of triangles or tetrahedra. It never changes: its methods return new ones.

    A part of it is the name or the number of one of its `groups`, a tuple of nodes, or None for the whole. `print`
    shows its sizes and groups, and any pieces that touch without being joined.

    Args:
        points: A row of two or three coordinates for each node.
        cells: A row of three or four nodes for each cell, in either orientation.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike) -> None:
        points, cells = finite("points", reals("points", points)), indices("cells", cells)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise ValueError(f"points has the shape {points.shape}, but must have a row of 2 or 3 for each node")
        dimension = points.shape[1]
        if cells.shape[1:] != (dimension + 1,):
            raise ValueError(f"cells has the shape {cells.shape}, but needs rows of {dimension + 1} in {dimension}D")
        self._native = _native.Mesh(dimension, flat(points), flat(cells))

    @staticmethod
    def read(path: Path) -> "Mesh":
        """Reads a Gmsh file of format 2.2 or 4, with its physical groups. Cells that are no simplices are split."""
        return wrapped(_native.Mesh.read(path))

    @staticmethod
    def box(cells: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0) -> "Mesh":
        """A rectangle or a cuboid with so many squares or cubes along each axis, and nodes numbered along x first.

        Its sides are "left" and "right" in x, "bottom" and "top" in y, and "back" and "front" in z.
        """
        counts = axis_counts("cells", cells)
        make = _native.Mesh.rectangle if len(counts) == 2 else _native.Mesh.cuboid
        return wrapped(make(per_axis("lower", lower, len(counts)), per_axis("upper", upper, len(counts)), counts))

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return self._native.dimension

    @property
    def shape(self) -> Shape:
        """That of an array with a value for each node."""
        return (self._native.node_count,)

    @property
    def points(self) -> Floats:
        """The coordinates of each node, along the last axis."""
        return unflattened(self._points, self.shape, (self.dimension,))

    @cached_property
    def cells(self) -> Indices:
        """The nodes of each cell, its corners first."""
        cells = self._native.cells()
        return read_only(cells.reshape(self._native.cell_count, -1 if cells.size else self.dimension + 1))

    @property
    def groups(self) -> list[Group]:
        """The `dimension`, `number` and `name` of each region and boundary."""
        return [Group(*group) for group in self._native.groups()]

    def with_region(self, name: str, where: ArrayLike | Function) -> "Mesh":
        """Names some cells: by their indices, a mask, or a vectorised test of their centroids' coordinates."""
        chosen = self._matches(where, self._centroids()) if callable(where) else any_array("where", where)
        if chosen.dtype == bool:
            chosen = np.flatnonzero(shaped("where", chosen, (self._native.cell_count,)))
        number = self._number_for(name, self.dimension, chosen.size)
        return wrapped(self._native.with_region(number, name, flat(indices("where", chosen))))

    def with_boundary(self, name: str, where: ArrayLike | Function) -> "Mesh":
        """Names some facets: by rows of their corners, or those on the boundary whose corners all pass a test."""
        if callable(where):
            facets = self._native.facets_in(None).reshape(-1, self.dimension)
            where = facets[self._matches(where, self._points[facets.ravel()]).reshape(facets.shape).all(axis=1)]
        facets = indices("where", where)
        number = self._number_for(name, self.dimension - 1, facets.size)
        shaped("where", facets, (facets.size // self.dimension, self.dimension))
        return wrapped(self._native.with_boundary(number, name, flat(facets)))

    def with_order(self, order: int) -> "Mesh":
        """The same cells with elements of order 1 or 2. The new nodes come after the vertices."""
        return wrapped(self._native.with_order(count("order", order)))

    def refined(self) -> "Mesh":
        """The mesh with every edge halved. Its groups carry over, and the solver uses the coarser meshes."""
        return wrapped(self._native.refined())

    def fused(self) -> "Mesh":
        """The mesh with the boundary nodes that lie at one point made into one."""
        return wrapped(self._native.fused())

    def axisymmetric(self) -> "Mesh":
        """The same mesh in 2D as the half-section of a body of revolution, with x as the radius."""
        return wrapped(self._native.axisymmetric())

    def weights(self, part: Part = None, dimension: int | None = None) -> Floats:
        """Each node's share of the measure of a part. A `dimension` chooses among groups, or the whole boundary."""
        return self._shaped(self._native.weights(native_part("part", part), _dimension(dimension)))

    def integral(self, u: ArrayLike, part: Part = None, dimension: int | None = None) -> float:
        """The integral of values by node over a part, with its `weights`."""
        return self._native.integral(self._by_node("u", u), native_part("part", part), _dimension(dimension))

    def evaluate(self, u: ArrayLike, points: ArrayLike) -> Floats:
        """Interpolates values by node at some points, whose coordinates run along the last axis."""
        at = finite("points", reals("points", points))
        shaped("points", at, (*at.shape[:-1], self.dimension))
        return self._native.evaluate(self._by_node("u", u), flat(padded(at))).reshape(at.shape[:-1])

    def gradient(self, u: ArrayLike) -> Floats:
        """The gradient of values by node, at each node: the mean over the cells around it."""
        vectors = unflattened(self._native.gradient(self._by_node("u", u)), self.shape, (3,))
        return vectors[..., : self.dimension]

    def write_vtu(
        self, path: Path, fields: Mapping[str, ArrayLike | ByCell] | None = None, *, compress: bool = True
    ) -> None:
        """Writes scalars and vectors, by node or `ByCell`, for ParaView. A failure leaves an old file whole."""
        if not isinstance(fields, Mapping | None):
            raise TypeError(f"fields must be a mapping from names to arrays, not {type(fields).__name__}")
        self._native.write_vtu(path, [self._field(*field) for field in (fields or {}).items()], bool(compress))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.dimension}D, with nodes of the shape {self.shape}>"

    def __str__(self) -> str:
        return self._native.summary()

    @property
    def _cell_shape(self) -> Shape:
        """That of a `ByCell`."""
        return (self._native.cell_count,)

    @cached_property
    def _points(self) -> Floats:
        return read_only(self._native.points().reshape(-1, self.dimension))

    def _centroids(self) -> Floats:
        return self._native.centroids().reshape(-1, 3)[:, : self.dimension]

    def _by_node(self, name: str, values: object) -> Floats:
        return flattened(name, finite(name, reals(name, values)), self.shape)

    def _shaped(self, values: Floats) -> Floats:
        return unflattened(values, self.shape)

    def _matches(self, test: Function, points: Floats) -> NDArray[np.bool_]:
        mask = shaped("the result of where", any_array("the result of where", called(test, points)), (len(points),))
        if mask.dtype != bool:
            raise TypeError(f"the result of where must hold booleans, not {mask.dtype}")
        return mask

    def _number_for(self, name: str, dimension: int, members: int) -> int:
        """That of the group which a new one replaces, or else one that no group has."""
        instance("name", name, str)
        if not members:
            raise ValueError(f"where selects nothing for {name!r}")
        taken = {group.number for group in self.groups}
        same = [group.number for group in self.groups if (group.dimension, group.name) == (dimension, name)]
        return same[0] if same else min(set(range(1, len(taken) + 2)) - taken)

    def _field(self, name: str, values: ArrayLike | ByCell) -> tuple[str, bool, bool, Floats]:
        label = f"fields[{instance('the name of a field', name, str)!r}]"
        is_by_cell = isinstance(values, ByCell)
        array = reals(label, values.values if isinstance(values, ByCell) else values)
        shape = self._cell_shape if is_by_cell else self.shape
        is_vector = array.shape in ((*shape, 2), (*shape, 3))
        rows = flattened(label, padded(array), shape, (3,)) if is_vector else flattened(label, array, shape)
        if is_by_cell and (simplices := self._native.cell_count) > (voxels := int(np.prod(shape))):
            rows = flat(np.repeat(rows.reshape(voxels, -1), simplices // voxels, axis=0))
        return name, is_by_cell, is_vector, rows


def wrapped(native: _native.Mesh) -> Mesh:
    mesh = Mesh.__new__(Mesh)
    mesh._native = native
    return mesh


def axis_counts(name: str, value: object) -> list[int]:
    counts = indices(name, value)
    if counts.shape not in ((2,), (3,)):
        raise ValueError(f"{name} is {value}, but must have a count for each of two or three axes")
    return [int(entry) for entry in counts]


def _dimension(dimension: int | None) -> int | None:
    return None if dimension is None else count("dimension", dimension)
