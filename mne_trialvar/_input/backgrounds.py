"""Background activity for simulated trials: drawn, or cut from a recording."""

from itertools import islice

import mne
import numpy as np

from .._numerics.arrays import Array
from .._numerics.background import ongoing_activity
from .channels import channel_positions
from .trials import Trials, read_trials

_TYPICAL_SD = {"mag": 2e-13, "ref_meg": 2e-13, "grad": 5e-12, "csd": 1e-3, "misc": 1.0, "stim": 0.0}
_TYPICAL_VOLTS = 1e-5


def sensor_places(info: mne.Info) -> Array:
    """Return (channel, 3) positions in units of the array's radius; a line without a montage."""
    places = channel_positions(info)
    known = places[np.isfinite(places[:, 0])]
    if len(np.unique(known, axis=0)) < 2:
        return np.outer(np.linspace(-2, 2, len(places)), [1, 0, 0])
    return np.nan_to_num(places - known.mean(axis=0)) / np.sqrt(known.var(axis=0).sum())


def draw_background(
    info: mne.Info, times: Array, n_trials: int, rng: np.random.Generator
) -> Trials:
    """Draw 1/f-plus-alpha noise of each channel type's usual size, through active projectors."""
    types = np.array(info.get_channel_types())
    places = sensor_places(info)
    data = np.zeros((n_trials, len(types), len(times)))
    for kind in dict.fromkeys(types):
        noise = ongoing_activity(places[types == kind], n_trials, len(times), info["sfreq"], rng)
        data[:, types == kind] = _TYPICAL_SD.get(kind, _TYPICAL_VOLTS) * noise
    if active := [proj for proj in info["projs"] if proj["active"]]:
        plain = mne.create_info(info.ch_names, info["sfreq"], list(types))
        plain["bads"] = list(info["bads"])
        identity = mne.EvokedArray(np.eye(len(types)), plain)
        data = identity.add_proj(active, verbose="error").apply_proj(verbose="error").data @ data
    return read_trials(data, info, times[0], project=False)


def continuous_background(
    raw: mne.io.BaseRaw | None,
    info: mne.Info,
    times: Array,
    gaps: Array,
    rng: np.random.Generator,
) -> Trials:
    """Cut one stretch of a recording, or of drawn noise, at events ``gaps`` seconds apart."""
    starts = np.rint(np.r_[0, gaps.cumsum()] * info["sfreq"]).astype(int)
    length = starts[-1] + len(times)
    if raw is None:
        whole = draw_background(info, np.zeros(length), 1, rng).data[0]
    else:
        whole = raw.get_data(reject_by_annotation="NaN", verbose="error")
        broken = np.r_[0, np.isnan(whole).any(axis=0).cumsum()]
        fitting = np.flatnonzero(broken[length:] == broken[: max(len(broken) - length, 0)])
        if not len(fitting):
            raise ValueError(
                f"{len(starts)} trials at that interval take {length / info['sfreq']:.0f} s, but "
                "the background has no such stretch without bad annotations. Ask for fewer trials."
            )
        whole = whole[:, rng.choice(fitting) :]
    data = np.array([whole[:, start : start + len(times)] for start in starts])
    trials = read_trials(data, info, times[0])
    trials.events[:, 0] = starts + max(0, -round(times[0] * info["sfreq"]))
    return trials


def with_neighbours(signals: Array, events: Array) -> Array:
    """Add up (trial, channel, time) signals in the recording, and cut that again."""
    spans = events[:, :1] + np.arange(signals.shape[2])
    whole = np.zeros((signals.shape[1], spans.max() + 1))
    for span, signal in zip(spans, signals, strict=True):
        whole[:, span] += signal
    return whole[:, spans].swapaxes(0, 1)


def cut_background(
    raw: mne.io.BaseRaw, times: Array, n_trials: int | None, rng: np.random.Generator
) -> Trials:
    """Cut trials that share no sample and avoid bad annotations, in random order."""
    length = len(times)
    offset = rng.integers(min(length, max(1, raw.n_times - length + 1)))
    starts = rng.permutation(np.arange(offset, raw.n_times - length + 1, length))
    pieces = (
        raw.get_data(start=k, stop=k + length, reject_by_annotation="omit", verbose="error")
        for k in starts.tolist()
    )
    clean = list(islice((piece for piece in pieces if piece.shape[1] == length), n_trials))
    if len(clean) < (n_trials or 1):
        raise ValueError(
            f"The background holds {len(clean)} separate trials of {length} samples outside bad "
            f"annotations, but {n_trials or 1} are needed. Ask for fewer or shorter trials."
        )
    return read_trials(np.stack(clean), raw.info, times[0])
