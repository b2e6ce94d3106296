"""Checking a waveform that the user already knows."""

from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .layout import Layout
from .windows import Window


def read_waveform(evoked: Any, window: Window, layout: Layout, name: str) -> Array:
    """Return (modelled channel, window.times): zero outside the window and where it has no data."""
    if not isinstance(evoked, mne.Evoked):
        raise TypeError(
            f"The waveform of {name!r} must be an mne.Evoked, but is a {type(evoked).__name__}."
        )
    if not np.isclose(evoked.info["sfreq"], layout.sfreq, rtol=1e-6):
        raise ValueError(
            f"The waveform of {name!r} is sampled at {evoked.info['sfreq']:g} Hz, but the data at "
            f"{layout.sfreq:g} Hz. Use evoked.resample({layout.sfreq:g})."
        )
    good = {ch: k for k, ch in enumerate(evoked.ch_names) if ch not in evoked.info["bads"]}
    if missing := [ch for ch in layout.picked_names if ch not in good]:
        raise ValueError(
            f"The waveform of {name!r} lacks {len(missing)} of the picked channels, or marks them "
            f"as bad (the first is {missing[0]!r}). Leave them out with picks=."
        )
    layout.require_types(evoked.info, f"the waveform of {name!r}")
    given = np.zeros((len(layout.info.ch_names), len(evoked.times)))
    for row, ch in zip(given, layout.info.ch_names, strict=True):
        if ch in good:
            row[:] = evoked.data[good[ch]]
    if not np.isfinite(given[layout.picks]).all():
        raise ValueError(f"The waveform of {name!r} holds NaN or inf on the picked channels.")
    given[~np.isfinite(given).all(axis=1)] = 0
    waveform, samples = np.zeros((len(given), len(window.times))), window.samples
    lag = round((evoked.times[0] - window.times[samples.start]) * layout.sfreq, 4)
    waveform[:, samples] = shift(given, lag, samples.stop - samples.start)
    if not waveform[layout.picks].any():
        raise ValueError(
            f"The waveform of {name!r} is zero on the picked channels between {window.tmin:g} and "
            f"{window.tmax:g} s; it runs from {evoked.times[0]:g} to {evoked.times[-1]:g} s. Check "
            "its times and picks."
        )
    return waveform
