"""Finding the same trial twice, under whatever name or number."""

import hashlib

import joblib
import numpy as np
from scipy.spatial import KDTree

from .._numerics.arrays import Array
from .layout import data_channels
from .messages import warn
from .trials import Trials

_CHANNELS, _PROBES = 8, 5
_SAME = 1e-4  # relative distance that saving in single precision cannot cause


def marks_of(trials: Trials) -> Array:
    """(trial, probe) fixed random sums of a few channels, whatever their order and offsets."""
    names = trials.info.ch_names
    chosen = sorted(data_channels(trials.info) or names, key=str.casefold)
    chosen = chosen[:: -(-len(chosen) // _CHANNELS)]
    data = np.nan_to_num(trials.data[:, [names.index(name) for name in chosen]], posinf=0, neginf=0)
    probes = np.random.default_rng(0).normal(size=(_PROBES, *data.shape[1:]))
    return np.tensordot(data, probes - probes.mean(axis=2, keepdims=True), ((1, 2), (1, 2)))


def originals(marks: Array) -> Array:
    """(trial,) the first trial that each is the same as; a flat one is only itself."""
    sizes = np.linalg.norm(marks, axis=1)
    unit, first = marks / (sizes[:, None] + 1e-300), np.arange(len(marks))
    tree = KDTree(np.c_[unit, np.log(sizes + 1e-300)])
    twinned = (tree.query(tree.data, 2)[0][:, 1] < _SAME) & (sizes > _SAME * np.median(sizes))
    for trial in np.flatnonzero(twinned):
        if first[trial] == trial:
            first[tree.query_ball_point(tree.data[trial], _SAME)] = trial
    return first


def warn_of_copies(trials: Trials) -> None:
    """A copy confirms its original's noise, as if that were part of the response."""
    first = originals(marks_of(trials))
    copies = np.flatnonzero(first != np.arange(len(first)))
    if len(copies) and first.any():  # all alike are a simulation without noise
        warn(
            f"{len(copies)} of {len(trials)} trials are copies of others; the first is trial "
            f"{copies[0]}, which repeats trial {first[copies[0]]}. They count twice, so the error "
            "bars are too narrow. Give each trial once: conditions need not be of equal size."
        )


def digests_of(trials: Trials) -> dict[str, str]:
    """Checksums of the trials and of each of their columns, to know them again."""
    info = trials.info
    about = info.ch_names, info.get_channel_types(), sorted(info["bads"]), trials.event_id
    digests = {
        "data": hashlib.sha1(np.ascontiguousarray(trials.data).data).hexdigest(),
        "layout": joblib.hash((about, trials.times, trials.events, trials.selection)),
    }
    columns = {} if trials.metadata is None else trials.metadata
    return digests | {f"column {n}": joblib.hash(list(map(str, v))) for n, v in columns.items()}
