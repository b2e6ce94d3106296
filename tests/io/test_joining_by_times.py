"""Logs as presentation programs write them reach their own trials, or none."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import KINDS, ONSETS, RT, SFREQ, N, join, make_epochs, make_raw, samples, save
from numpy.testing import assert_allclose

from mne_trialvar import io
from mne_trialvar.io._tables import timing

LOG = pd.DataFrame({"truth": range(N)})
EVEN = 2.0 + 2 * np.arange(N)


def trials_at(onsets):
    samples = np.rint(SFREQ * onsets).astype(int)
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    return mne.EpochsArray(np.zeros((len(onsets), 1, 2)), mne.create_info(1, SFREQ), events)


def joined(data, table, **options):
    table.to_csv("log.csv", index=False)
    return io.read_epochs(save(data), metadata="log.csv", **options).metadata


def read_with(table, onsets=ONSETS, **options):
    return io.read_epochs(save(make_raw((onsets, "s"))), metadata=table, **options).metadata


def psychopy(onsets, n_practice=3):
    """With rows for the instructions, the practice and the last screen."""
    practice = pd.DataFrame({"practice.thisN": range(n_practice), "word": "try"})
    practice["word.started"] = 5 + 2 * np.arange(n_practice)
    main = pd.DataFrame({"main.thisN": range(N), "word": KINDS, "word.started": onsets + 9.0})
    main = main.assign(**{"word.stopped": main["word.started"] + 0.2, "key.rt": RT})
    screen = pd.DataFrame({"space.rt": [3.3]})
    return pd.concat([screen, practice, main, screen]).assign(participant="007")


@pytest.fixture(scope="module")
def epochs():
    return make_epochs()


@pytest.mark.filterwarnings("ignore:.* could also be")
@given(
    st.permutations(range(N)),
    st.permutations(range(N)),
    st.sets(st.integers(0, N - 1), max_size=5),
    st.sampled_from(
        [
            {"onset": ONSETS},
            {"Onset": ONSETS + 1234.5},
            {"onset_ms": 1e3 * ONSETS},
            {"sample": samples(ONSETS) + 1},
            {"trial": np.arange(1, N + 1)},
        ]
    ),
)
def test_keys_survive_any_sorting_and_dropping(epochs, rows, trials, dropped, key):
    some = epochs.copy().drop(sorted(dropped))
    some = some[[k for k in trials if k < len(some)]]
    join(some, LOG.assign(**key).iloc[rows], ONSETS[some.selection])
    assert some.metadata["truth"].tolist() == some.selection.tolist()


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


def test_other_numbers_in_a_long_log_cost_few_searches(monkeypatch):
    rng, search, searches = np.random.default_rng(0), timing._longest_chains, []
    monkeypatch.setattr(timing, "_longest_chains", lambda *a: searches.append(1) or search(*a))
    onsets = np.cumsum(rng.uniform(1.2, 2.2, 2000))
    table = pd.DataFrame({"shown": onsets + 7, "score": rng.uniform(0, 3000, 2000)})
    found = join(trials_at(onsets[5:]), table, onsets[5:])
    assert_allclose(found["shown"], onsets[5:] + 7)
    assert len(searches) < 10


def test_onsets_pick_rows_out_of_a_longer_log():
    rows = pd.concat([LOG.assign(onset=ONSETS, trial_type=k) for k in ("tone", KINDS)])
    rows.loc[rows["trial_type"] == "tone", "truth"] = -1
    resampled = make_epochs(first_samp=500).resample(40)
    for data in make_raw((ONSETS, KINDS), first_samp=500), resampled:
        found = joined(data, rows, event="stop")
        assert found["truth"].tolist() == np.flatnonzero(KINDS == "stop").tolist()


@pytest.mark.parametrize("onsets", [ONSETS, EVEN])
@pytest.mark.parametrize("without", [[], ["word.started", "word.stopped"]])
def test_psychopy(onsets, without):
    table = psychopy(onsets).drop(columns=without).assign(**{"": None})
    table.to_csv("log.csv", index=False, encoding="utf-8-sig")
    assert_allclose(read_with("log.csv", onsets)["key.rt"], RT)


@pytest.mark.parametrize("above", ["C:\\a.edat3\n", "STRING\tINTEGER\nEXPNAME\tVARIABLE\n1\t2\n"])
def test_e_prime(above):
    onsets = np.rint(1e3 * np.r_[1, 3, 5, 30 + ONSETS]).astype(int)
    table = pd.DataFrame({"Name": "x", "Cue.OnsetTime": onsets - 500, "Go.OnsetTime": onsets})
    table = table.assign(**{"Go.RT": np.r_[1, 2, 3, 1e3 * RT], "Go.RTTime": onsets + 77})
    Path("log.txt").write_text(above + table.to_csv(sep="\t", index=False), "utf-16")
    assert_allclose(read_with("log.txt")["Go.RT"], 1e3 * RT)


def test_the_end_of_a_trial_is_not_the_onset_of_the_next():
    ends = np.r_[ONSETS, 50] - 1
    with pytest.raises(ValueError, match="has 17 rows"):
        read_with(pd.DataFrame({"time_elapsed": ends}))
    cues = pd.DataFrame({"target": np.r_[ONSETS, 50], "cue": np.r_[1, ONSETS + 1.3]}) + 9
    with pytest.raises(ValueError, match="fits the trials in two ways"):
        read_with(cues)
    assert_allclose(read_with(cues.rename(columns={"target": "onset"}))["onset"], ONSETS + 9)


def test_even_onsets_among_further_rows_need_more_than_their_times():
    table = pd.DataFrame({"t": 100.5 + 2 * np.arange(N + 3), "trial_type": [*"xxx", *KINDS]})
    with pytest.raises(ValueError, match="fits the trials in two ways"):
        read_with(table, EVEN)
    path = save(make_raw((EVEN, KINDS)))
    found = io.read_epochs(path, event=["go", "stop"], metadata=table).metadata
    assert_allclose(found["t"], table["t"][3:])


def test_a_log_that_starts_one_trial_late_among_even_onsets():
    raw = make_raw((2.0 + 2 * np.arange(N), KINDS))
    found = joined(raw, LOG.assign(onset=2.0 * np.arange(N)), event="stop")
    assert found["truth"].tolist() == np.flatnonzero(KINDS == "stop").tolist()


def test_a_log_that_slipped_by_a_row_is_not_joined_in_silence():
    slipped = np.r_[ONSETS[1:], 44.4] + 7
    with pytest.warns(RuntimeWarning, match="intervals in column 'shown'"):
        read_with(pd.DataFrame({"shown": slipped}))
    with pytest.raises(ValueError, match="intervals in column 'onset'"):
        read_with(pd.DataFrame({"onset": slipped}))
