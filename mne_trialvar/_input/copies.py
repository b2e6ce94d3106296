"""Finding the same trial twice, under whatever name or number."""

import hashlib
from math import ceil

import joblib
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._numerics.arrays import Array
from .channels import data_channels
from .messages import warn
from .trials import Trials

_MAX_CHANNELS = 8
_N_PROJECTIONS = 5
_COPY_DISTANCE = 1e-4  # relative; saving in single precision cannot cause as much


def marks_of(trials: Trials) -> Array:
    """Fingerprint each trial by fixed random projections, of shape (trial, projection).

    They depend neither on the channels' order nor on their offsets.
    """
    names = trials.info.ch_names
    chosen = sorted(data_channels(trials.info) or names, key=str.casefold)
    index = list(map(names.index, chosen[:: ceil(len(chosen) / _MAX_CHANNELS)]))
    data = np.nan_to_num(trials.data[:, index], posinf=0, neginf=0)
    probes = np.random.default_rng(0).normal(size=(_N_PROJECTIONS, *data.shape[1:]))
    return np.einsum("nct,pct->np", data, probes - probes.mean(axis=2, keepdims=True))


def originals(marks: Array) -> Array:
    """Find for each trial the first with the same fingerprint. A flat trial is no copy."""
    sizes = np.linalg.norm(marks, axis=1)
    points = np.c_[marks / (sizes[:, None] + 1e-300), np.log(sizes + 1e-300)]
    tree = KDTree(points)
    has_copy = tree.query(points, 2)[0][:, 1] < _COPY_DISTANCE
    first = np.arange(len(marks))
    for trial in np.flatnonzero(has_copy & (sizes > _COPY_DISTANCE * np.median(sizes))):
        if first[trial] == trial:
            first[tree.query_ball_point(points[trial], _COPY_DISTANCE)] = trial
    return first


def distinct(trials: Trials, fewest: int) -> tuple[Trials, Array]:
    """Return the trials without copies, and the (trial,) row of each among those.

    A copy would confirm its original's noise, as if that were part of the response. Fewer than
    ``fewest`` different trials are a simulation without noise, and are all kept.
    """
    first = originals(marks_of(trials))
    own = np.arange(len(trials))
    kept, rows = np.unique(first, return_inverse=True)
    if not fewest <= len(kept) < len(trials):
        return trials, own
    copies = own[first != own]
    warn(
        f"{len(copies)} of {len(trials)} trials are copies of others; the first is "
        f"trial {copies[0]}, which repeats trial {first[copies[0]]}. Each counts once, with the "
        "labels of its first row. Conditions need not be of equal size."
    )
    return trials.only(kept), rows


def digests_of(trials: Trials) -> dict[str, str]:
    """Return exact checksums of the trials and of each of their columns, which fits store."""
    info = trials.info
    about = info.ch_names, info.get_channel_types(), sorted(info["bads"]), trials.event_id
    digests = {
        "data": hashlib.sha1(np.ascontiguousarray(trials.data).data).hexdigest(),
        "layout": joblib.hash((about, trials.times, trials.events, trials.selection)),
    }
    columns = pd.DataFrame(trials.metadata).items()
    return digests | {f"column {n}": joblib.hash(list(map(str, v))) for n, v in columns}
