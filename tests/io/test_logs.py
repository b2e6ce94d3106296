"""Logs as presentation programs write them reach their own trials, or none."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import KINDS, ONSETS, RT, SFREQ, N, join, make_epochs, make_raw, save
from numpy.testing import assert_allclose

from mne_trialvar import io

pytestmark = pytest.mark.usefixtures("run")
EVEN = 2.0 + 2 * np.arange(N)


def trials_at(onsets):
    samples = np.rint(SFREQ * onsets).astype(int)
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    return mne.EpochsArray(np.zeros((len(onsets), 1, 2)), mne.create_info(1, SFREQ), events)


def read(table, onsets=ONSETS, **options):
    return io.read_epochs(save(make_raw((onsets, "s"))), metadata=table, **options).metadata


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=60, suppress_health_check=["function_scoped_fixture"])
@given(
    seed=st.integers(0, 10**6),
    name=st.sampled_from(["Probe.OnsetTime", "face.started", "t"]),
    unit=st.sampled_from([1, 1e3, 1e4]),
    drift=st.floats(-3e-4, 3e-4),
    extra=st.tuples(st.integers(0, 12), st.integers(0, 5)),
    pause=st.sampled_from([0, 37.3]),
    share=st.sampled_from([1, 0.6]),
)
def test_times_find_the_rows(seed, name, unit, drift, extra, pause, share):
    rng = np.random.default_rng(seed)
    true = np.cumsum(rng.uniform(1.2, 2.2, 80 + sum(extra)))
    rows = extra[0] + np.flatnonzero(rng.random(80) < share)
    logged = 4321 + (true + pause * (np.arange(len(true)) >= rows[len(rows) // 2])) * (1 + drift)
    table = pd.DataFrame({"item": rng.permutation(len(true)), "rt": rng.gamma(9, 60, len(true))})
    table[name] = np.round(unit * (logged + rng.uniform(0, 0.016, len(true))), 4)
    found = join(trials_at(true[rows]), table, true[rows])
    assert found["item"].tolist() == table["item"][rows].tolist()


@settings(max_examples=40, suppress_health_check=["function_scoped_fixture"])
@given(st.integers(0, 10**6), st.integers(3, 60), st.sampled_from([0.0, 0.1, 1.0]))
def test_numbers_that_are_no_times_join_nothing(seed, n, jitter):
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(2 + jitter * rng.random(n))
    table = pd.DataFrame({"item": rng.permutation(200), "age": rng.uniform(0, 150, 200)})
    table = table.assign(ms=rng.integers(300, 900, 200), score=rng.normal(0, 3e4, 200))
    with pytest.raises(ValueError, match="has 200 rows"):
        join(trials_at(onsets), table, onsets)


def psychopy(onsets, n_practice=3):
    """With rows for the instructions, the practice and the last screen."""
    practice = pd.DataFrame({"practice.thisN": range(n_practice), "word": "try"})
    practice["word.started"] = 5 + 2 * np.arange(n_practice)
    main = pd.DataFrame({"main.thisN": range(N), "word": KINDS, "word.started": onsets + 9.0})
    main = main.assign(**{"word.stopped": main["word.started"] + 0.2, "key.rt": RT})
    screen = pd.DataFrame({"space.rt": [3.3]})
    return pd.concat([screen, practice, main, screen]).assign(participant="007")


@pytest.mark.parametrize("onsets", [ONSETS, EVEN])
@pytest.mark.parametrize("without", [[], ["word.started", "word.stopped"]])
def test_psychopy(onsets, without):
    table = psychopy(onsets).drop(columns=without).assign(**{"": None})
    table.to_csv("log.csv", index=False, encoding="utf-8-sig")
    assert_allclose(read("log.csv", onsets)["key.rt"], RT)


@pytest.mark.parametrize("above", ["C:\\a.edat3\n", "STRING\tINTEGER\nEXPNAME\tVARIABLE\n1\t2\n"])
def test_e_prime(above):
    onsets = np.rint(1e3 * np.r_[1, 3, 5, 30 + ONSETS]).astype(int)
    table = pd.DataFrame({"Name": "x", "Cue.OnsetTime": onsets - 500, "Go.OnsetTime": onsets})
    table = table.assign(**{"Go.RT": np.r_[1, 2, 3, 1e3 * RT], "Go.RTTime": onsets + 77})
    Path("log.txt").write_text(above + table.to_csv(sep="\t", index=False), "utf-16")
    assert_allclose(read("log.txt")["Go.RT"], 1e3 * RT)


def test_the_end_of_a_trial_is_not_the_onset_of_the_next():
    ends = np.r_[ONSETS, 50] - 1
    with pytest.raises(ValueError, match="has 17 rows"):
        read(pd.DataFrame({"time_elapsed": ends}))
    cues = pd.DataFrame({"target": np.r_[ONSETS, 50], "cue": np.r_[1, ONSETS + 1.3]}) + 9
    with pytest.raises(ValueError, match="fits the trials in two ways"):
        read(cues)
    assert_allclose(read(cues.rename(columns={"target": "onset"}))["onset"], ONSETS + 9)


def test_even_onsets_among_further_rows_need_more_than_their_times():
    table = pd.DataFrame({"t": 100.5 + 2 * np.arange(N + 3), "trial_type": [*"xxx", *KINDS]})
    with pytest.raises(ValueError, match="fits the trials in two ways"):
        read(table, EVEN)
    path = save(make_raw((EVEN, KINDS)))
    found = io.read_epochs(path, event=["go", "stop"], metadata=table).metadata
    assert_allclose(found["t"], table["t"][3:])


def test_a_log_that_slipped_by_a_row_is_not_joined_in_silence():
    slipped = np.r_[ONSETS[1:], 44.4] + 7
    with pytest.warns(RuntimeWarning, match="intervals in column 'shown'"):
        read(pd.DataFrame({"shown": slipped}))
    with pytest.raises(ValueError, match="intervals in column 'onset'"):
        read(pd.DataFrame({"onset": slipped}))


def test_a_data_frame_is_joined_as_a_file_is_and_left_unchanged():
    table = pd.DataFrame({0: RT, "trial": range(1, N + 1)}).set_index("trial").drop(4)
    before = table.copy()
    found = io.read_epochs(save(make_epochs().drop([3])), metadata=table).metadata
    assert_allclose(found["0"], np.delete(RT, 3))
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("name", ["a.edat3", "a.psydat", "a.xls", "a.mat"])
def test_a_format_that_is_not_read_is_named(name):
    Path(name).write_bytes(b"\0\1")
    with pytest.raises(ValueError, match=r"This is .*, which is not read\. .*DataFrame"):
        read(name)


@pytest.mark.parametrize("decim", [1, 4])
def test_conditions_that_were_decimated_and_concatenated(decim):
    raw = make_raw((ONSETS, KINDS)).filter(None, 6).set_meas_date(None)
    epochs = mne.Epochs(raw, decim=decim, preload=True).set_annotations(None)
    path = save(mne.concatenate_epochs([epochs["stop"], epochs["go"]]))
    with pytest.warns(RuntimeWarning, match="concatenated"):
        found = io.read_epochs(path, metadata=pd.DataFrame({"n": range(N)})).metadata
    assert found["n"].tolist() == np.argsort(KINDS != "stop", kind="stable").tolist()


def test_conditions_that_were_cut_apart_and_concatenated_need_a_column():
    parts = [
        mne.Epochs(make_raw((ONSETS[kind == KINDS], kind)), event_id={kind: 1}, preload=True)
        for kind in ("go", "stop")
    ]
    parts[1].event_id, parts[1].events[:, 2] = {"stop": 2}, 2
    path = save(mne.concatenate_epochs([one.set_annotations(None) for one in parts]))
    with pytest.warns(RuntimeWarning, match="seem concatenated"):
        io.read_epochs(path, metadata=pd.DataFrame({"n": range(N)}))


@pytest.mark.parametrize(
    ("times", "keys"), [([2000.4, 2013.0], "left"), ([900.0], "None"), ([1000.0] * 4, "left")]
)
def test_timeouts_are_no_response_times(times, keys):
    table = pd.DataFrame({"key": "left", "rt": 1e3 * RT})
    table.loc[: len(times) - 1, ["key", "rt"]] = [[keys, time] for time in times]
    with pytest.warns(RuntimeWarning, match=f"in {len(times)} of 16 trials"):
        found = read(table, response="rt")["rt"]
    assert_allclose(found, np.where(np.arange(N) < len(times), np.nan, 1e3 * RT))


def test_one_slow_response_is_no_timeout():
    table = pd.DataFrame({"key": "left", "rt": np.r_[2.5, RT[1:]]})
    assert_allclose(read(table, response="rt")["rt"], table["rt"])
