"""A table's rows reach their own trials by a key, a number or their position."""

import mne
import numpy as np
import pandas as pd
import pytest
from labs import KINDS, ONSETS, RT, N, join, make_epochs, make_raw, samples, save, warns
from numpy.testing import assert_allclose

from mne_trialvar import io
from mne_trialvar.io._tables.joining import find_column

LOG = pd.DataFrame({"truth": range(N)})
SHUFFLED = np.random.default_rng(0).permutation(N)


def joined(data, table, **options):
    table.to_csv("log.csv", index=False)
    return io.read_epochs(save(data), metadata="log.csv", **options).metadata


@pytest.fixture
def epochs():
    """Of six events, 0, 2, 3 and 5 are targets, and 2 was dropped."""
    events = np.column_stack([np.arange(6) * 10, np.zeros(6, int), [1, 2, 1, 1, 2, 1]])
    raw = mne.io.RawArray(np.ones((1, 70)), mne.create_info(1, 10.0, "eeg"))
    return mne.Epochs(raw, events, 1, 0, 0.5, baseline=None, preload=True).drop([1])


@pytest.mark.parametrize("rows", [[0, 3, 5], [0, 2, 3, 5], [0, 1, 2, 3, 4, 5]])
def test_rows_find_their_trials_despite_drops(epochs, rows):
    join(epochs, pd.DataFrame({"Event": rows}))
    assert epochs.metadata[find_column(epochs, "event")].tolist() == [0, 3, 5]


def test_rows_of_the_whole_file_unless_that_is_ambiguous(epochs):
    join(epochs, pd.DataFrame({"item": [0, 1, 3, 4, 5]}), stored=[0, 1, 3, 4, 5])
    assert epochs.metadata["item"].tolist() == [0, 3, 5]
    with pytest.raises(ValueError, match="could be the epochs in the file or the trials before"):
        join(epochs, pd.DataFrame({"a": range(4)}), stored=[0, 1, 3, 5])


def test_other_row_count_gives_both_counts(epochs):
    with pytest.raises(ValueError, match=r"has 5 rows .* there are 3 trials"):
        join(epochs, pd.DataFrame({"a": range(5)}))


def test_existing_column_is_not_replaced(epochs):
    epochs.metadata = pd.DataFrame({"rt": [1, 2, 3], "cue": list("abc")})
    with pytest.warns(RuntimeWarning, match="'rt': 'rt_table'"):
        join(epochs, pd.DataFrame({"rt": [4, 5, 6], "cue": list("abc")}))
    assert epochs.metadata.to_dict("list") == dict(rt=[1, 2, 3], cue=[*"abc"], rt_table=[4, 5, 6])


def test_sorted_table_draws_a_warning(epochs):
    with pytest.warns(RuntimeWarning, match="by column 'Trial'.* could also be in recorded order"):
        join(epochs, pd.DataFrame({"Trial": [2, 1, 3]}))
    assert epochs.metadata["Trial"].tolist() == [1, 2, 3]


def test_trial_numbers_with_gaps():
    log = LOG.assign(trial=np.arange(1, N + 1))
    found = joined(make_epochs().drop([2, 5]), log.drop(5))
    assert found["truth"].tolist() == np.delete(range(N), [2, 5]).tolist()
    with pytest.raises(ValueError, match=r"no row with \[8\]"):
        joined(make_epochs().drop([2, 5]), log.drop([5, 7]))


def test_a_log_that_lacks_the_first_trials_is_not_slid_up():
    with pytest.raises(ValueError, match=r"no row with \[1 2\]"):
        joined(make_epochs().drop([6, 9]), LOG.assign(trial=np.arange(1, N + 1))[2:])


@pytest.mark.filterwarnings("ignore:.*not chronologically ordered")
@pytest.mark.parametrize("add_offset", [True, False])
def test_conditions_that_were_concatenated(add_offset):
    epochs = make_epochs().set_annotations(None)
    both = mne.concatenate_epochs([epochs["stop"], epochs["go"]], add_offset)
    order = np.argsort(KINDS != "stop", kind="stable")
    for table in LOG, LOG.assign(condition=KINDS), LOG.assign(condition=KINDS).iloc[order]:
        with warns("concatenated" if table is LOG else None):
            assert joined(both, table)["truth"].tolist() == order.tolist()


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


@pytest.mark.filterwarnings("ignore:.*not chronologically ordered")
def test_runs_that_were_sorted_and_concatenated():
    epochs = make_epochs("go").set_annotations(None)
    with pytest.raises(ValueError, match="cannot be matched"):
        joined(mne.concatenate_epochs([epochs[SHUFFLED]]), LOG)
    epochs.metadata = pd.DataFrame({"trial": range(N)})
    found = joined(mne.concatenate_epochs([epochs[SHUFFLED]]), LOG.assign(trial=range(N)))
    assert found["truth"].tolist() == SHUFFLED.tolist()


def test_runs_of_rare_targets_are_not_taken_for_conditions():
    runs = []
    for targets in [1, 6, 11], [3, 8, 14]:
        events = np.c_[samples(ONSETS), 0 * samples(ONSETS), 1 + np.isin(range(N), targets)]
        runs.append(mne.Epochs(make_raw(), events, 2, preload=True))
    assert joined(mne.concatenate_epochs(runs), LOG[:6])["truth"].tolist() == list(range(6))


@pytest.mark.parametrize(
    ("columns", "outcome"),
    [
        ({"condition": np.roll(KINDS, 1)}, pytest.raises(ValueError, match="names another event")),
        ({"onset": 3.0 * np.arange(N)}, pytest.raises(ValueError, match="intervals")),
        ({"RT": 1e3 * RT[SHUFFLED]}, warns("correlation of only")),
        (
            dict(onset=1.001 * ONSETS + 7, RT=RT, condition=KINDS, before=np.roll(KINDS, 1)),
            warns(None),
        ),
    ],
)
def test_columns_are_checked_against_the_recording(columns, outcome):
    raw = make_raw((ONSETS, KINDS), (ONSETS + RT, "key"))
    with outcome:
        found = joined(raw, LOG.assign(**columns), event=["go", "stop"], response="key")
        assert found["truth"].tolist() == list(range(N))


def test_a_data_frame_is_joined_as_a_file_is_and_left_unchanged():
    table = pd.DataFrame({0: RT, "trial": range(1, N + 1)}).set_index("trial").drop(4)
    before = table.copy()
    found = io.read_epochs(save(make_epochs().drop([3])), metadata=table).metadata
    assert_allclose(found["0"], np.delete(RT, 3))
    pd.testing.assert_frame_equal(table, before)
