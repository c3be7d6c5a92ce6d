"""The ways to name a part of a mesh."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from . import _wire
from ._arrays import Indices, flat, indices, require

# The name or the number of a group, a list of nodes, or None for the whole.
Part = str | int | Sequence[int] | Indices | None


def native_part(name: str, part: object) -> _wire.Part:
    if part is None or isinstance(part, str):
        return part
    try:
        numbers = indices(name, part)
    except TypeError:
        raise TypeError(f"{name} must be a name, a number, a list of nodes or None, not {part!r}") from None
    if numbers.ndim:
        return flat(numbers)
    require(name, numbers, numbers < 2**32, "no group has so large a number")
    return int(numbers)


def by_part(name: str, value: object) -> Iterator[tuple[str, _wire.Part, Any]]:
    """The label, the part and the data of each entry in a mapping. Anything else but None is for the whole."""
    if isinstance(value, Mapping):
        for part, data in value.items():
            yield f"{name}[{part!r}]", native_part(f"a key of {name}", part), data
    elif value is not None:
        yield name, None, value
