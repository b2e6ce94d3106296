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


def distinct(trials: Trials, fewest: int) -> tuple[Trials, Array]:
    """The trials without copies, and the (trial,) row of each among those.

    A copy would confirm its original's noise, as if that were part of the response. Fewer than
    ``fewest`` different trials are a simulation without noise, and are all kept.
    """
    first = originals(marks_of(trials))
    kept, rows = np.unique(first, return_inverse=True)
    if not fewest <= len(kept) < len(trials):
        return trials, np.arange(len(trials))
    copy = np.flatnonzero(first != np.arange(len(first)))[0]
    warn(
        f"{len(trials) - len(kept)} of {len(trials)} trials are copies of others; the first is "
        f"trial {copy}, which repeats trial {first[copy]}. Each counts once, with the labels of "
        "its first row. Conditions need not be of equal size."
    )
    return trials.only(kept), rows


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
