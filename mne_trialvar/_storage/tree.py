"""A fit as a tree of JSON values beside a list of plain arrays, and back.

Each object is stored under its label in ``schema``, so the file names no module or class.
"""

from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .foreign import CODECS
from .schema import KINDS, LABELS, fields_of

Builder = Callable[[str, Any], Any]  # makes one of our objects of its label and its fields
_SEQUENCES: dict[str, Callable[..., Any]] = {"tuple": tuple, "set": set}


def to_tree(value: Any, arrays: dict[Any, tuple[int, Array]]) -> Any:
    """What JSON can hold of a value. Each distinct array is numbered and put in ``arrays``."""

    def inside(one: Any) -> Any:
        return to_tree(one, arrays)

    if (kind := type(value)) in LABELS:
        return {LABELS[kind]: inside(fields_of(value))}
    for label, (kinds, take_apart, _) in CODECS.items():
        if isinstance(value, kinds):
            return {label: inside(take_apart(value))}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufc":
            return {"texts": [inside(value.tolist()), value.dtype.kind == "O"]}
        if (
            value.ndim > 1
            and value.flags.c_contiguous
            and np.array_equal(value, value.swapaxes(-1, -2))
        ):
            rows, columns = np.tril_indices(value.shape[-1])
            return {"symmetric": inside([value.shape, value[..., rows, columns].ravel()])}
        key = value.dtype.str, value.shape, value.strides, sha256(value.tobytes()).digest()
        return {"array": arrays.setdefault(key, (len(arrays), value))[0]}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [inside(one) for one in value]
    if isinstance(value, Mapping):
        return {"mapping": [[inside(key), inside(one)] for key, one in value.items()]}
    if isinstance(value, tuple | set):
        return {"set" if isinstance(value, set) else "tuple": inside(list(value))}
    raise TypeError(
        f"The fit holds a {kind.__name__}, which cannot be saved as plain arrays. Give the "
        "estimator's arguments as numbers, text, lists, arrays or MNE objects, and fit again."
    )


def build_listed(label: str, fields: Any) -> Any:
    """An object of the present format."""
    return KINDS[label].build(fields)


def from_tree(tree: Any, arrays: list[Array], build: Builder) -> Any:
    """The value again. Nothing is called but the constructors that the labels stand for."""
    if isinstance(tree, list):
        return [from_tree(one, arrays, build) for one in tree]
    if not isinstance(tree, dict):
        return tree
    ((label, content),) = tree.items()
    content = from_tree(content, arrays, build)
    if label == "array":
        return arrays[content].copy(order="K")
    if label == "symmetric":
        shape, triangles = content
        whole, (rows, columns) = np.empty(shape, triangles.dtype), np.tril_indices(shape[-1])
        whole[..., rows, columns] = whole[..., columns, rows] = triangles.reshape(
            *shape[:-2], len(rows)
        )
        return whole
    if label == "texts":
        return np.array(content[0], object if content[1] else str)
    if label == "mapping":
        return dict(content)
    if label in _SEQUENCES:
        return _SEQUENCES[label](content)
    if label in CODECS:
        return CODECS[label][2](content)
    return build(label, content)
