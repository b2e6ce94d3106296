"""The array type, and passes over data too large to copy."""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK_BYTES = 2**23
_IN_USE: WeakValueDictionary[object, Array] = WeakValueDictionary()


def blocks(data: Array) -> Iterator[slice]:
    """Split the first axis into slices small enough that a copy of one costs little."""
    step = max(1, _BLOCK_BYTES // max(1, data[:1].nbytes))
    for start in range(0, len(data), step):
        yield slice(start, start + step)


def product(left: Array, right: Array) -> Array:
    """``left @ right`` in the precision of the coarser one, which would otherwise be copied."""
    coarser = min(left.dtype, right.dtype)
    result = left.astype(coarser, copy=False) @ right.astype(coarser, copy=False)
    return result.astype(float, copy=False)


def shared(array: Array) -> Array:
    """An equal array that is already in use, or else a read-only copy that others may share."""
    key = array.shape, array.dtype.str, sha256(array.tobytes()).digest()
    if (copy := _IN_USE.get(key)) is None:
        copy = _IN_USE[key] = array.copy()
        copy.flags.writeable = False
    return copy


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """All members of ranges of those starts and lengths: which range each is in, and its value."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners]
