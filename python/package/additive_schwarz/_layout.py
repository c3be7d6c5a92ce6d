"""Between arrays as the user shapes them and the crate's flat ones, which run along x first."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Shape, flat, shaped


@dataclass(frozen=True, eq=False)
class ByCell:
    """Marks an array as having an entry for each cell, or each voxel of a `Grid`. A plain array is by node."""

    values: ArrayLike


def flattened(name: str, array: NDArray[Any], shape: Shape, components: Shape = ()) -> NDArray[Any]:
    return flat(_reversed(shaped(name, array, shape + components), len(shape)))


def unflattened(array: NDArray[Any], shape: Shape, components: Shape = ()) -> NDArray[Any]:
    return _reversed(array.reshape(shape[::-1] + components), len(shape))


def _reversed(array: NDArray[Any], axes: int) -> NDArray[Any]:
    return np.moveaxis(array, range(axes), range(axes - 1, -1, -1))
