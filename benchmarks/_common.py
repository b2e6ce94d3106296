"""Recordings, planted responses and table printing for the benchmarks.

The environment variable MNE_TRIALVAR_DATA names a folder with ``eeglab/eeglab_data.set``,
``n400/subject04-epo.fif`` and ``rest/*.edf``. What the loaders return is cached: copy it before
changing it.
"""

import os
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from mne_trialvar import SimulatedComponent, simulate_epochs

mne.set_log_level("error")

SFREQ = 128.0
BAND = (0.5, 30.0)

# Artifact removal leaves directions with almost no noise, where a planted response would be
# trivial to find. A real response would have been removed from them too.
_CLEANED = 2.5e-3


def data_folder():
    """The folder of recordings."""
    folder = os.environ.get("MNE_TRIALVAR_DATA")
    if not folder or not Path(folder).is_dir():
        raise SystemExit("Set MNE_TRIALVAR_DATA to the folder of recordings (docs/benchmarks).")
    return Path(folder)


@cache
def eeglab_raw():
    """EEGLAB's tutorial recording: 30 EEG channels."""
    raw = mne.io.read_raw(data_folder() / "eeglab" / "eeglab_data.set", preload=True)
    return raw.drop_channels(["EOG1", "EOG2"]).filter(*BAND)


@cache
def eeglab_epochs():
    """Its 80 targets, with reaction times in column ``rt`` (NaN without a response)."""
    raw = eeglab_raw()
    table, events, codes = mne.epochs.make_metadata(
        *mne.events_from_annotations(raw), tmin=0.0, tmax=1.0, sfreq=SFREQ, row_events="square"
    )
    return mne.Epochs(raw, events, codes, tmin=-0.3, tmax=1.0, metadata=table[["rt"]], preload=True)


@cache
def n400_epochs():
    """200 word-priming epochs at 50 Hz, with the association strength in column ``FAS``."""
    return mne.read_epochs(data_folder() / "n400" / "subject04-epo.fif")


@cache
def backgrounds():
    """Continuous EEG to plant responses in, by name: EEGLAB's and three subjects' at rest."""
    recordings = {"eeglab": eeglab_raw()}
    for number, path in enumerate(sorted(data_folder().glob("rest/*.edf")), start=1):
        raw = mne.io.read_raw(path, exclude=["EEG A2-A1", "ECG ECG"], preload=True)
        raw.rename_channels(lambda name: name.removeprefix("EEG "))
        raw.rename_channels(dict(T3="T7", T4="T8", T5="P7", T6="P8"))
        raw.set_montage("biosemi64").filter(*BAND).resample(SFREQ)
        # The files' ends were not cleaned, and would hide the directions that were.
        recordings[f"rest{number}"] = raw.crop(2.0, raw.times[-1] - 5.0)
    return recordings


def plant(raw, components=None, *, random_state, **kwargs):
    """``simulate_epochs`` in a recording; components without a topography get a random dipole's.

    Returns ``(epochs, truth)``. Further arguments (``n_trials``, ``tmin``, ``tmax``) are passed on.
    """
    rng = np.random.default_rng(random_state)
    components = SimulatedComponent() if components is None else components
    components = [components] if isinstance(components, SimulatedComponent) else components
    components = [
        replace(c, topography=dipole_topography(raw, rng)) if c.topography is None else c
        for c in components
    ]
    return simulate_epochs(components, background=raw, random_state=rng, **kwargs)


def whole_erp(p3):
    """That P3 among five peaks that hardly move, of 45 to 80 % of its size."""
    still = dict(jitter=0.004, gain_sd=0.3)
    peaks = (
        (0.1, 0.016, 0.5),
        (0.165, 0.02, -0.8),
        (0.225, 0.025, 0.6),
        (0.29, 0.03, -0.55),
        (0.65, 0.09, 0.45),
    )
    return [p3] + [
        SimulatedComponent(
            f"peak{k}",
            peak=at,
            width=width,
            snr=abs(size) * p3.snr,
            polarity=1 if size > 0 else -1,
            **still,
        )
        for k, (at, width, size) in enumerate(peaks)
    ]


def dipole_topography(raw, rng):
    """The (channel,) field of a random radial dipole, within the span that cleaning left."""
    fields = _dipole_fields(raw)
    field = fields[:, rng.integers(fields.shape[1])]
    return field / field[np.abs(field).argmax()]


_FIELDS = {}


def _dipole_fields(raw, count=500):
    """(channel, dipole) fields of sources at middle depths under the upper scalp."""
    if id(raw) not in _FIELDS:
        rng = np.random.default_rng(0)
        height, angle = rng.uniform(0.3, 1.0, count), rng.uniform(0, 2 * np.pi, count)
        ring = np.sqrt(1 - height**2)
        outward = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
        head = mne.make_sphere_model("auto", "auto", raw.info)
        places = head["r0"] + outward * head.radius * rng.uniform(0.4, 0.7, (count, 1))
        sources = mne.setup_volume_source_space(pos={"rr": places, "nn": outward})
        gain = mne.make_forward_solution(raw.info, None, sources, head)["sol"]["data"]
        fields = np.einsum("cdx,dx->cd", gain.reshape(len(gain), count, 3), outward)
        variances, directions = np.linalg.eigh(np.cov(raw.get_data()))
        removed = directions[:, variances < _CLEANED * variances.mean()]
        # Holding the recording keeps its id from being given to another.
        _FIELDS[id(raw)] = raw, fields - removed @ (removed.T @ fields)
    return _FIELDS[id(raw)][1]


def latency_error(estimated, true):
    """Root-mean-square error in milliseconds, apart from a shift common to all trials."""
    return 1e3 * float(np.std(np.asarray(estimated) - np.asarray(true)))


def timed(function, *args, **kwargs):
    """Call a function; return its result and the processor seconds that it took."""
    start = time.process_time()
    result = function(*args, **kwargs)
    return result, time.process_time() - start


def print_table(title, rows, digits=3):
    """Print a DataFrame, or a list of dicts, as a reStructuredText table.

    A named index becomes the first columns. Floats get ``digits`` significant digits.
    """
    table = pd.DataFrame(rows)
    if any(table.index.names):
        table = table.reset_index()
    cells = [[str(name) for name in table.columns]]
    cells += [[_cell(value, digits) for value in row] for row in table.itertuples(index=False)]
    widths = [max(2, *map(len, column)) for column in zip(*cells, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    head, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    print("", title, "", rule, head, rule, *body, rule, sep="\n", flush=True)


def _cell(value, digits):
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "n/a"
    return f"{value:.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"
