"""The file of a saved fit."""

import hashlib
import json
import os
import pickle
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
_PLAIN = {"dict", "list", "ndarray", "unicode", "int"}  # what h5io reads without importing a class


def write_estimator(estimator: Any, fname: Any, overwrite: bool) -> None:
    """Write beside the file and then rename, so that a save that fails leaves the old one whole."""
    path = Path(fname).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True, or choose another name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save {path.name} in.")
    arrays: list[Array] = []
    tree = json.dumps(to_tree(estimator, arrays))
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
    with mne.use_log_level("error"):
        estimator = _read_saved(path) if h5py.is_hdf5(path) else _read_pickled(path)
    if not isinstance(estimator, BaseEstimator):
        raise ValueError(f"{path} holds a {type(estimator).__name__}, not a fit of mne-trialvar.")
    return estimator


def _read_saved(path: Path) -> Any:
    damaged = f"{path} is damaged or incomplete. Copy it again, or repeat the fit."
    try:
        with h5py.File(path, "r") as file:
            plain = _is_plain(file.get("h5io"))
        content = h5io.read_hdf5(str(path)) if plain else {}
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
