"""Filtering a recording, but never across a pause, a gap or a step."""

from typing import Any

import mne
import numpy as np

from ..._input.channels import channel_types, data_channels
from ..._input.words import and_list
from .._options import Pair

PAUSE = "BAD pause in the recording"
GAP = "BAD gap or step in the recording"
# The default band would erase haemodynamics, the pupil, skin conductance and muscle activity.
_FILTERED_TYPES = "eeg csd seeg ecog dbs mag grad ref_meg eog ecg".split()
_STEP_RATIO = 10  # to the change from one sample to the next that 99 % of them stay below
_STEP_SECONDS = 0.2  # for which a step lasts; a stimulator's spike is over sooner


def apply_filter(data: Any, band: Pair, is_default: bool, steps: list[str]) -> None:
    """Apply a band that was asked for to all but triggers, or the default to M/EEG, EOG, ECG."""
    types = np.array(data.get_channel_types())
    picks = np.flatnonzero(np.isin(types, _FILTERED_TYPES) if is_default else types != "stim")
    if any(band) and len(picks):
        data.filter(*band, picks=picks, skip_by_annotation=("edge", "bad_acq_skip", PAUSE, GAP))
        words = (
            f"{kind}-pass {edge:g} Hz"
            for kind, edge in zip(("high", "low"), band, strict=True)
            if edge
        )
        steps.append(
            f"Filtered {and_list(np.unique(types[picks]))} with zero phase: {and_list(words)}."
        )


def annotate_gaps(raw: mne.io.BaseRaw) -> None:
    """Mark where a good channel has NaN, or a step that a filter would spread over many trials.

    One that has NaN for most of the time has no gaps, and the estimator's error names it.
    """
    gaps = np.zeros(raw.n_times, bool)
    near = max(3, round(_STEP_SECONDS * raw.info["sfreq"]))
    types = channel_types(raw.info)
    for name in {*data_channels(raw.info)} - {*raw.info["bads"]}:
        (signal,) = raw.get_data(raw.ch_names.index(name))
        lost = ~np.isfinite(signal)
        if lost.mean() < 0.5:
            gaps |= lost
        if types[name] in _FILTERED_TYPES:
            changes = np.nan_to_num(abs(np.diff(signal, prepend=signal[0])))
            for k in np.flatnonzero(changes > _STEP_RATIO * np.percentile(changes, 99)):
                shift = np.median(signal[k : k + near]) - np.median(signal[:k][-near:])
                gaps[k] |= abs(shift) > changes[k] / 2
    edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2) / raw.info["sfreq"]:
        raw.annotations.append(raw.first_time + start, stop - start, GAP)
