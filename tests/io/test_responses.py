"""Each trial gets its own response time, or none."""

import mne
import numpy as np
import pandas as pd
import pytest
from labs import GO, ONSETS, RT, N, make_epochs, make_raw, read, save, warns
from numpy.testing import assert_allclose

from mne_trialvar import io


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_press_belongs_to_the_last_stimulus(as_epochs):
    data = make_raw((ONSETS, "target"), (ONSETS[GO] + 0.33, "other"), (ONSETS + RT, "hit"))
    if as_epochs:
        events = mne.events_from_annotations(data, {"target": 1})
        data = mne.Epochs(data, *events, tmin=-0.2, tmax=0.9, preload=True).resample(50)
    with warns(rf"'other' \({GO.sum()}\)"):
        found = read(data, event="target", response="hit")
    assert_allclose(found.metadata["rt"], np.where(GO, np.nan, RT), atol=1e-4)
    found = read(data, event="target", response="hit", not_stimulus="other")
    assert_allclose(found.metadata["rt"], RT, atol=1e-4)


def test_further_markers_of_a_stimulus_do_not_take_its_press():
    marks = (ONSETS, "1"), (ONSETS + 0.05, "99"), (ONSETS[GO] + 0.3, "stim_off"), (ONSETS + RT, "2")
    assert (RT > 0.7).any()
    assert_allclose(
        read(make_raw(*marks), event=1, response=2, span=(-0.2, 0.7)).metadata["rt"], RT
    )


@pytest.mark.parametrize("as_epochs", [False, True])
def test_slow_responses_keep_their_times(as_epochs):
    rt = np.round(np.linspace(0.5, 1.7, N), 2)
    data = make_raw((ONSETS, "go"), (ONSETS + rt, "key"))
    if as_epochs:
        data = mne.Epochs(data, *mne.events_from_annotations(data, {"go": 1}), preload=True)
    assert_allclose(
        io.read_epochs(save(data), event="go", response="key").metadata["rt"], rt, atol=1e-5
    )


def test_a_press_long_after_the_last_stimulus_is_no_response():
    path = save(make_raw((ONSETS[:8], "go"), (ONSETS[7] + 12, "key")))
    with pytest.warns(RuntimeWarning, match=r"In 1 trials rt is n/a.*'10 s'"):
        assert io.read_epochs(path, response="key").metadata["rt"].isna().all()


def test_a_missed_trial_does_not_take_the_next_ones_press():
    names = np.resize(["Comment/a", "Comment/b"], N)
    path = save(make_raw((ONSETS, names), (ONSETS[1:] + 0.5, "Comment/key")))
    found = io.read_epochs(path, event="a", response="key").metadata["rt"]
    assert_allclose(found, [np.nan] + [0.5] * 7)


def test_a_tag_finds_responses_among_the_epochs_own_events():
    raw = make_raw((ONSETS, "stimulus/a"), (ONSETS + RT, "response/left"))
    path = save(mne.Epochs(raw, tmin=-0.2, tmax=0.9, preload=True).set_annotations(None))
    assert_allclose(io.read_epochs(path, event="stimulus", response="response").metadata.rt, RT)


@pytest.mark.parametrize(("code", "unit"), [(0, 1), (-1, 1), (9999, 1), (0, 1e3), (9999, 1e3)])
def test_misses_are_no_times(code, unit):
    missed = np.arange(N) % 4 == 0
    table = pd.DataFrame({"rt": np.where(missed, code, unit * RT)})
    with warns(f"holds {code} in 4 of 16"):
        found = read(make_epochs(), metadata=table, response="rt").metadata
    assert_allclose(found["rt"], np.where(missed, np.nan, unit * RT))


@pytest.mark.parametrize(
    ("times", "keys"), [([2000.4, 2013.0], "left"), ([900.0], "None"), ([1000.0] * 4, "left")]
)
def test_timeouts_are_no_response_times(times, keys):
    table = pd.DataFrame({"key": "left", "rt": 1e3 * RT})
    table.loc[: len(times) - 1, ["key", "rt"]] = [[keys, time] for time in times]
    with warns(f"in {len(times)} of 16 trials"):
        found = read(make_epochs(), metadata=table, response="rt").metadata
    assert_allclose(found["rt"], np.where(np.arange(N) < len(times), np.nan, 1e3 * RT))


def test_one_slow_response_is_no_timeout():
    table = pd.DataFrame({"key": "left", "rt": np.r_[2.5, RT[1:]]})
    assert_allclose(read(make_epochs(), metadata=table, response="rt").metadata["rt"], table["rt"])
