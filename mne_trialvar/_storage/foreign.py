"""Objects of MNE, pandas and NumPy taken apart into plain values, and put together again.

Nothing is kept that identifies the participant: names, dates, free text, serial numbers or paths.
"""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from .._input.outputs import start_at

_MEASUREMENT = (
    "bads ch_names chs comps ctf_head_t custom_ref_applied dev_ctf_t dev_head_t dig highpass "
    "kit_system_id line_freq lowpass mri_head_t nchan projs sfreq"
).split()
_STCS = {
    "surface": mne.SourceEstimate,
    "volume": mne.VolSourceEstimate,
    "mixed": mne.MixedSourceEstimate,
}


def _info(info: mne.Info) -> dict[str, Any]:
    plain = {key: info[key] for key in _MEASUREMENT if key in info}
    if "proc_history" in info:  # it tells the rank that Maxwell filtering left
        plain["proc_history"] = [{"max_info": one["max_info"]} for one in info["proc_history"]]
    return plain


def _make_info(plain: dict[str, Any]) -> mne.Info:
    nowhere = dict(version=0, machid=np.zeros(2, np.int32), secs=0, usecs=0)
    if "sfreq" not in plain:  # a forward solution's, which MNE writes only with its sources named
        return mne.Info(mri_file="", mri_id=nowhere, meas_file="", meas_id=None, **plain)
    if "proc_history" in plain:  # MNE expects each step to say where it was made
        history = [{"block_id": nowhere.copy(), **one} for one in plain["proc_history"]]
        plain = plain | {"proc_history": history}
    return mne.Info(**{**mne.create_info(1, plain["sfreq"]), **plain})


def _evoked(evoked: mne.Evoked) -> list[Any]:
    return [evoked.data, evoked.info, evoked.times[0], evoked.comment, evoked.nave]


def _make_evoked(plain: list[Any]) -> mne.Evoked:
    return start_at(mne.EvokedArray(*plain, verbose="error"), plain[2])


def _index(index: pd.Index) -> list[Any]:
    levels = [index.get_level_values(k).to_numpy() for k in range(index.nlevels)]
    return [levels, list(index.names)]


def _make_index(plain: list[Any]) -> pd.Index:
    levels, names = plain
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0])


def _make_table(plain: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(plain[0])), plain[1]).set_axis(plain[2], axis=1)


def _make_generator(state: Any) -> np.random.Generator:
    kinds = (
        np.random.PCG64,
        np.random.PCG64DXSM,
        np.random.MT19937,
        np.random.Philox,
        np.random.SFC64,
    )
    bits = next(kind for kind in kinds if kind.__name__ == state["bit_generator"])()
    bits.state = state
    return np.random.Generator(bits)


def _make_random_state(state: Any) -> np.random.RandomState:
    generator = np.random.RandomState()
    generator.set_state(state)
    return generator


def _label(label: mne.Label) -> dict[str, Any]:
    return {
        key: getattr(label, key) for key in ("vertices", "pos", "values", "hemi", "name", "subject")
    }


def _space(space: dict[str, Any]) -> dict[str, Any]:
    return {
        key: None if key == "mri_volume_name" else value
        for key, value in space.items()
        if key != "mri_file"
    }


# Label: the classes, how to take one apart, and how to make one from that.
CODECS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "info": (mne.Info, _info, _make_info),
    "evoked": (mne.Evoked, _evoked, _make_evoked),
    "covariance": (
        mne.Covariance,
        lambda cov: [cov.data, cov.ch_names, cov["bads"], cov["projs"], cov.nfree],
        lambda plain: mne.Covariance(*plain),
    ),
    "projection": (mne.Projection, dict, lambda plain: mne.Projection(**plain)),
    "transform": (
        mne.transforms.Transform,
        lambda t: [t["from"], t["to"], t["trans"]],
        lambda plain: mne.transforms.Transform(*plain),
    ),
    "dipole": (
        mne.Dipole,
        lambda d: [d.times, d.pos, d.amplitude, d.ori, d.gof, d.name],
        lambda plain: mne.Dipole(*plain),
    ),
    "source estimate": (
        tuple(_STCS.values()),
        lambda s: [
            next(name for name, kind in _STCS.items() if type(s) is kind),
            *(s.data, s.vertices, s.tmin, s.tstep, s.subject),
        ],
        lambda plain: _STCS[plain[0]](*plain[1:]),
    ),
    "forward": (mne.Forward, dict, mne.Forward),
    "source spaces": (mne.SourceSpaces, lambda src: [_space(one) for one in src], mne.SourceSpaces),
    "label": (mne.Label, _label, lambda plain: mne.Label(**plain)),
    "two labels": (mne.BiHemiLabel, lambda b: [b.lh, b.rh, b.name], lambda p: mne.BiHemiLabel(*p)),
    "average power": (
        mne.time_frequency.AverageTFR,
        lambda t: [
            [t.info, t.data, t.times, t.freqs],
            dict(nave=t.nave, comment=t.comment, method=t.method),
        ],
        lambda plain: mne.time_frequency.AverageTFRArray(*plain[0], **plain[1]),
    ),
    "table": (
        pd.DataFrame,
        lambda t: [[t.iloc[:, k].to_numpy() for k in range(t.shape[1])], t.index, t.columns],
        _make_table,
    ),
    "series": (
        pd.Series,
        lambda s: [s.to_numpy(), s.index, s.name],
        lambda p: pd.Series(p[0], p[1], name=p[2]),
    ),
    "index": (pd.Index, _index, _make_index),
    "sparse": (
        (sparse.sparray, sparse.spmatrix),
        lambda m: [((csr := m.tocsr()).data, csr.indices, csr.indptr), m.shape],
        lambda plain: sparse.csr_array(*plain),
    ),
    "generator": (np.random.Generator, lambda g: g.bit_generator.state, _make_generator),
    "random state": (np.random.RandomState, lambda r: r.get_state(), _make_random_state),
    "slice": (slice, lambda s: [s.start, s.stop, s.step], lambda plain: slice(*plain)),
    "range": (range, lambda r: [r.start, r.stop, r.step], lambda plain: range(*plain)),
}
