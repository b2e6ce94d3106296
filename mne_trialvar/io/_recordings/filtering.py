"""Filtering what suits it, and never across a pause or a gap."""

from typing import Any

import mne
import numpy as np

from ..._boundary.layout import data_channels
from .._options import Pair

PAUSE, GAP = "BAD pause in the recording", "BAD gap in the recording"
# The default band would erase haemodynamics, the pupil, skin conductance and muscle activity.
_SUITED = "eeg csd seeg ecog dbs mag grad ref_meg eog ecg".split()


def apply_filter(data: Any, band: Pair, is_default: bool, steps: list[str]) -> None:
    """Apply a band that was asked for to all but triggers, or the default to what it suits."""
    types = np.array(data.get_channel_types())
    picks = np.flatnonzero(np.isin(types, _SUITED) if is_default else types != "stim")
    if any(band) and len(picks):
        data.filter(*band, picks=picks, skip_by_annotation=("edge", "bad_acq_skip", PAUSE, GAP))
        edges = zip(("high-pass", "low-pass"), band, strict=True)
        words = ", ".join(f"{kind} {edge:g} Hz" for kind, edge in edges if edge)
        steps.append(f"Filtered {', '.join(np.unique(types[picks]))} with zero phase: {words}.")


def annotate_gaps(raw: mne.io.BaseRaw) -> None:
    """Mark where a good channel has NaN.

    One that has it for most of the time has no gaps, and the estimator's error names it.
    """
    gaps = np.zeros(raw.n_times, bool)
    for name in {*data_channels(raw.info)} - {*raw.info["bads"]}:
        lost = ~np.isfinite(raw.get_data([name])[0])
        gaps |= lost & (lost.mean() < 0.5)
    edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2) / raw.info["sfreq"]:
        raw.annotations.append(raw.first_time + start, stop - start, GAP)
