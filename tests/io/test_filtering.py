"""Filtering spreads no pause, gap or step, and leaves other signals alone."""

import mne
import numpy as np
import pytest
from labs import ONSETS, SFREQ, N, make_raw, read, samples, save, save_brainvision, warns

from mne_trialvar import io


def largest(epochs):
    return 1e6 * abs(epochs.get_data("eeg")).max()


@pytest.mark.parametrize("marker", ["New Segment", "DC Correction", "boundary"])
def test_a_pause_is_neither_filtered_nor_cut_across(marker):
    pause = samples(ONSETS[7] + 0.6)
    raw = make_raw((ONSETS, "Stimulus"), ((pause - 0.5) / SFREQ, marker))
    raw[:, pause:] = raw.get_data(start=pause) - 5e-3
    line = f"Mk99={marker},,{pause + 1},1,0\n"
    path = save(raw) if marker == "boundary" else save_brainvision(raw, line)
    with warns(r"dropped: .* in the recording' \(1\)") as caught:
        found = io.read_epochs(path, event="Stimulus")
    assert len(found) == N - 1 and largest(found) < 16 and len(caught) == 1


def test_an_unmarked_step_is_not_spread():
    raw = make_raw((ONSETS, "go"))
    raw[1, :] = raw.get_data([1]) + 3e-3 * np.clip((raw.times - ONSETS[7] - 1.3) / 0.02, 0, 1)
    found = read(raw)
    assert len(found) == N and largest(found) < 16


def test_an_excursion_and_a_stimulators_spike_are_no_steps():
    raw = make_raw((ONSETS, "go"))
    rise = np.clip((raw.times - 15) / 0.2, 0, 1) * (raw.times < 16.2)
    raw[0, :] = raw.get_data([0]) + 2e-4 * rise
    raw[1, samples(ONSETS)[3]] = 1e-2
    assert len(read(raw)) == N


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_a_gap_costs_only_its_trial(filling):
    raw = make_raw((ONSETS, "go"))
    raw[:, :] = raw.get_data() + 1e-3 * (1 + (raw.times > ONSETS[7] + 0.1))
    raw[:, samples(ONSETS[7]) : samples(ONSETS[7] + 0.2)] = filling
    with warns("gap"):
        found = read(raw)
    assert found.selection.tolist() == [k for k in range(N) if k != 7]
    assert largest(found) < 16


def test_the_default_filter_leaves_other_signals_alone():
    raw = make_raw((ONSETS, "go"), types=["eeg", "eeg", "emg", "gsr"])
    plain = mne.Epochs(raw, tmin=-0.3, tmax=1.0).get_data()
    change = abs(read(raw).get_data() - plain).max(axis=(0, 2))
    assert (change > 1e-9).tolist() == [True, True, False, False]
