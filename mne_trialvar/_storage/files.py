"""The file of a saved fit."""

import hashlib
import io
import json
import os
import pickle
import re
import struct
import tempfile
from pathlib import Path
from typing import Any

import h5io
import h5py
import mne
import numpy as np
from sklearn.base import BaseEstimator

from .._numerics.arrays import Array
from . import version1
from .schema import VERSION
from .tree import build_listed, from_tree, to_tree
from .unpickling import read_pickle

FORMAT = "mne-trialvar fit"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_PLAIN = {"dict", "list", "ndarray", "unicode", "int"}  # what h5io reads without importing a class
_HEAP_ENTRY = struct.Struct("<H6xQ")  # its number and size


def write_estimator(estimator: Any, fname: Any, overwrite: bool) -> None:
    """Write beside the file and then rename, so that a save that fails leaves the old one whole."""
    path = Path(fname).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True, or choose another name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save {path.name} in.")
    distinct: dict[Any, tuple[int, Array]] = {}
    tree = json.dumps(to_tree(estimator, distinct))
    arrays = [array for _, array in distinct.values()]
    # An array's order in memory decides the order of sums, and so the last digit of a result.
    orders = np.array(
        [np.argsort(a.strides, kind="stable")[::-1].tolist() + [-1] * (8 - a.ndim) for a in arrays],
        int,
    )
    content = dict(
        format=FORMAT,
        version=VERSION,
        tree=tree,
        arrays=arrays,
        orders=orders,
        checksum=_checksum(tree, arrays),
    )
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
        h5io.write_hdf5(draft := str(Path(folder) / "fit.h5"), content, compression=0)
        with open(draft, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)


def read_estimator(fname: Any) -> Any:
    """Read a fitted estimator that ``save`` wrote.

    Reading runs no code from the file. Files of earlier versions open too, and so do pickled fits,
    from which only the classes that a fit holds are loaded.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    estimator : estimator
        With its settings and results, and ready to measure new trials.
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with path.open("rb") as file:
        signature = file.read(len(_HDF5))
    with mne.use_log_level("error"):
        estimator = _read_saved(path) if signature == _HDF5 else _read_pickled(path)
    if not isinstance(estimator, BaseEstimator):
        raise ValueError(f"{path} holds a {type(estimator).__name__}, not a fit of mne-trialvar.")
    return estimator


def _read_saved(path: Path) -> Any:
    damaged = f"{path} is damaged or incomplete. Copy it again, or repeat the fit."
    data = path.read_bytes()  # HDF5 itself would want a lock, which a viewer or a share may deny
    try:
        _check_heaps(data)
        with h5py.File(io.BytesIO(data), "r") as file:
            content = h5io.read_hdf5(file) if _is_plain(file.get("h5io")) else {}
    except Exception as error:  # HDF5 reports a broken file in many ways
        raise ValueError(damaged) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is an HDF5 file, but no fit that mne-trialvar's save() wrote.")
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this mne-trialvar reads up to version "
            f"{VERSION}. Upgrade mne-trialvar."
        )
    try:
        if _checksum(content["tree"], content["arrays"]) != content["checksum"]:
            raise ValueError("The checksum differs.")
        orders = (order[order >= 0] for order in content["orders"])
        pairs = zip(content["arrays"], orders, strict=True)
        arrays = [a.transpose(order).copy().transpose(np.argsort(order)) for a, order in pairs]
        build = version1.build if version == 1 else build_listed
        return from_tree(json.loads(content["tree"]), arrays, build)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(damaged) from error


def _read_pickled(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return read_pickle(file)
    except Exception as error:  # unpickling what is no pickle can raise anything
        reason = f": {error}" if isinstance(error, pickle.UnpicklingError) else ""
        raise ValueError(
            f"{path} is neither a fit that save() wrote nor one that pickle.dump wrote, or "
            f"it is damaged{reason}."
        ) from error


def _check_heaps(data: bytes) -> None:
    """HDF5 never returns from a heap of strings in which an entry has no length."""
    for heap in re.finditer(rb"GCOL\x01\0\0\0(.{8})", data, re.DOTALL):
        place, end = heap.end(), heap.start() + struct.unpack("<Q", heap[1])[0]
        while place + _HEAP_ENTRY.size <= end:
            number, size = _HEAP_ENTRY.unpack_from(data, place)
            length = _HEAP_ENTRY.size + -(-size // 8) * 8 if number else size  # 0 is free space
            if length < _HEAP_ENTRY.size or (place := place + length) > end:
                raise ValueError("A heap is broken.")


def _is_plain(node: Any) -> bool:
    """Whether a node holds only plain values, and all of them in this file."""
    title = None if node is None else node.attrs.get("TITLE")
    if (title.decode() if isinstance(title, bytes) else title) not in _PLAIN:
        return False
    if isinstance(node, h5py.Dataset):
        return not (node.external or node.is_virtual)
    links = (node.get(name, getlink=True) for name in node)
    return all(isinstance(one, h5py.HardLink) for one in links) and all(
        map(_is_plain, node.values())
    )


def _checksum(tree: str, arrays: list[Array]) -> str:
    digest = hashlib.sha256(tree.encode())
    for array in arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
