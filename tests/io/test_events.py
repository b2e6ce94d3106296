"""Events and channels are found by their names."""

import re

import numpy as np
import pytest
from labs import CHANNELS, GO, KINDS, ONSETS, RT, make_raw, read, samples, save, warns
from numpy.testing import assert_allclose

from mne_trialvar import io
from mne_trialvar._input.trials import event_names


def test_biosemi_status_channel():
    raw = make_raw(
        channels=[*CHANNELS, "EXG1", "GSR1", "Status"], types=["eeg"] * 6 + ["stim"], first_samp=77
    )
    status = np.zeros(raw.n_times)
    status[samples(ONSETS)[:, None] + np.arange(4)] = 9
    status[: samples(ONSETS[2]) + 2] += 1 << 16
    status[samples(ONSETS[5] - 0.1) : samples(ONSETS[6])] += 1 << 16  # the signal goes on
    raw[6, :] = status
    found = read(raw)
    assert found.events[:, 0].tolist() == (samples(ONSETS) + 77).tolist()
    assert found.get_channel_types() == ["eeg"] * 4 + ["misc", "misc", "stim"]
    raw[:4, :] = raw.get_data([0, 1, 2, 3]) + 1e-3 * (raw.times > ONSETS[5] - 0.105)
    with warns(r"'BAD gap or step in the recording' \(1\)"):
        read(raw)


@pytest.mark.parametrize("name", ["Stimulus/S  1", "a\N{NO-BREAK SPACE}b", "C:\\x", "it's"])
def test_a_listed_name_is_accepted(run, name):
    path = save(make_raw((ONSETS, np.where(GO, name, "other"))))
    listing = run(path, "--event", "?").warned.split("are ")[1]
    shown = re.search(rf"['\"]((?:(?!, ).)+)['\"] \({GO.sum()}\)", listing)[1]
    assert event_names(io.read_epochs(path, event=shown)).tolist() == [name] * GO.sum()


def test_tags_name_events_and_responses():
    keys = np.where(GO, "trial/key/left", "trial/key/right")
    raw = make_raw((ONSETS, [f"trial/{kind}" for kind in KINDS]), (ONSETS + RT, keys))
    assert_allclose(read(raw, event="go/trial", response="key").metadata["rt"], RT[GO])
    assert_allclose(read(raw, event="trial", response="trial/key").metadata["rt"], RT)


def test_eye_channels_are_known_by_their_names():
    names = ["VEO", "HEO", "LO1", "O1", "PO1", "Iz"]
    epochs = io.read_epochs(save(make_raw((ONSETS, "go"), channels=names)))
    assert epochs.get_channel_types() == ["eog"] * 3 + ["eeg"] * 3
