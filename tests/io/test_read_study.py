"""No person and no trial is lost or counted twice without a word."""

import logging
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from labs import KINDS, ONSETS, RT, N, make_epochs, make_raw, save
from numpy.testing import assert_allclose

from mne_trialvar import GroupEstimator, TriViAL, WeightedAverager, io
from mne_trialvar._numerics.parallel import run_all

pytestmark = pytest.mark.usefixtures("run")


def touch(*names):
    for name in names:
        subject = name.partition("_")[0]
        (folder := Path("bids", subject, "eeg")).mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def with_events(*parts):
    path = save(make_raw(), "bids/sub-1/eeg/sub-1_task-x_eeg.fif")
    table = pd.concat(pd.DataFrame({"duration": 0} | part) for part in parts).sort_values("onset")
    table.to_csv(path.replace("eeg.fif", "events.tsv"), sep="\t", index=False, na_rep="n/a")
    return path


@pytest.mark.parametrize(
    ("other", "lacking"),
    [
        ("sub-3_task-x_epo.fif", "sub-3"),
        ("sub-3_task-x_eeg.cnt", "sub-3"),
        ("sub-2_ses-b_task-x_eeg.edf", "sub-2_ses-b_task-x"),
    ],
)
def test_who_lacks_the_cleaned_epochs_is_named(other, lacking):
    touch("sub-1_task-x_proc-clean_epo.fif", "sub-2_task-x_proc-clean_epo.fif", other)
    touch("sub-1_task-x_run-1_eeg.edf", "sub-1_task-x_epo.fif")
    with pytest.warns(RuntimeWarning, match=f"Left out are {lacking}"):
        study = io.read_study("bids")
    assert {subject: len(runs) for subject, runs in study.items()} == {"sub-1": 1, "sub-2": 1}


def test_each_task_has_its_own_stage_and_only_meg_has_an_empty_room():
    touch("sub-1_task-noise_eeg.edf", "sub-1_task-noise_meg.fif", "sub-1_task-x_epo.fif")
    (run,) = io.read_study("bids", task="noise")["sub-1"]
    assert run.path.name == "sub-1_task-noise_eeg.edf"


def test_read_study_takes_verbose(capsys):
    touch("sub-1_task-x_epo.fif", "sub-2_task-x_eeg.edf")
    assert list(io.read_study("bids", verbose="error")) == ["sub-1"]
    with pytest.warns(RuntimeWarning):
        io.read_study("bids", verbose="info")
    assert "sub-1: " in capsys.readouterr().out and mne.utils.logger.level == logging.WARNING


@pytest.mark.parametrize(
    "pattern", ["{0}/sub-{1}_epo.fif", "sub-{1}_{0}_epo.fif", "sub-{1}/{0}_epo.fif"]
)
def test_one_persons_conditions_become_a_column(pattern):
    files = [
        save(make_epochs(), pattern.format(drug, k)) for drug in ("drug", "sham") for k in "12"
    ]
    study = io.read_study(files[:3])
    found = {s: [run().metadata["file_condition"].iloc[0] for run in study[s]] for s in study}
    assert found == {"sub-1": ["drug", "sham"], "sub-2": ["drug"]}


def test_a_condition_on_the_rows_of_responses_and_bad_spans():
    path = with_events(
        dict(onset=ONSETS, trial_type="word", kind=KINDS, item=range(N)),
        dict(onset=ONSETS + RT, trial_type="response", kind=KINDS),
        dict(onset=ONSETS[:3], trial_type="BAD_blink", kind=KINDS[:3], duration=0.5),
    )
    with pytest.warns(RuntimeWarning, match="3 of 16 trials were dropped"):
        found = io.read_epochs(path, event=["go", "stop"], response="response").metadata
    assert_allclose(found[["item", "rt"]].T, [range(3, N), RT[3:]])


def test_a_condition_on_the_rows_of_two_stimuli_is_refused():
    path = with_events(
        dict(onset=ONSETS - 0.5, trial_type="cue", kind=KINDS),
        dict(onset=ONSETS, trial_type="target", kind=KINDS),
    )
    with pytest.raises(ValueError, match="'go' on rows of 'cue', 'target'"):
        io.read_epochs(path, event="go")
    assert_allclose(
        io.read_epochs(path, event="target/go").events[:, 0], 100 * ONSETS[KINDS == "go"]
    )


def test_values_name_items_and_the_rows_without_a_trial_type():
    path = with_events(
        dict(onset=ONSETS, trial_type=KINDS, value=range(N)), dict(onset=ONSETS + RT, value=201)
    )
    epochs = io.read_epochs(path, event=["go", "stop"], response=201)
    assert "go/0" in epochs.event_id and epochs.metadata["trial_type"].tolist() == KINDS.tolist()
    assert_allclose(epochs.metadata["rt"], RT)


def test_an_edf_file_in_latin_1():
    make_raw((ONSETS, "tXne")).export(path := Path("a.edf"), verbose="error")
    path.write_bytes(path.read_bytes().replace(b"tXne", "töne".encode("latin-1")))
    assert len(io.read_epochs(path, event="töne")) == N


def test_trials_that_end_long_before_their_event():
    events = np.column_stack([1000 * np.arange(3, 9), np.zeros(6, int), np.ones(6, int)])
    noise = np.random.default_rng(0).normal(size=(2, 10_000))
    raw = mne.io.RawArray(noise, mne.create_info(2, 1000.0, "eeg"))
    epochs = io.read_epochs(save(mne.Epochs(raw, events, None, -2.5, -1.5, None)))
    assert WeightedAverager().fit(epochs).evoked_.tmax == -1.5


def test_threads_lose_no_warning():
    for k in range(1, 5):
        raw = make_raw((ONSETS, "go"), (ONSETS[:k], "BAD_x"), seed=k)
        raw.export(path := Path(f"sub-{k}.edf"), verbose="error")
        path.write_bytes(path.read_bytes()[:-100])
    group = GroupEstimator(TriViAL(tmin=0.2, tmax=0.6), n_jobs=4)
    with joblib.parallel_config("threading"), pytest.warns(RuntimeWarning) as caught:
        group.fit(io.read_study("*.edf"))
    texts = [str(one.message) for one in caught]
    for k in range(1, 5):
        for words in f"{k} of {N} trials were dropped", "truncated":
            assert sum(f"sub-{k}.edf" in text and words in text for text in texts) == 1


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_multiprocessing_backend(n_jobs):
    with joblib.parallel_config("multiprocessing"):
        assert run_all(pow, [(2, 3), (3, 2)], n_jobs, False, "job") == [8, 9]


def test_a_function_gives_each_recordings_log():
    files = [save(make_epochs(), f"sub-{k}_epo.fif") for k in "12"]
    study = io.read_study(files, metadata=lambda path: pd.DataFrame({"who": [path.name[4]] * N}))
    assert [set(run().metadata["who"]) for (run,) in study.values()] == [{"1"}, {"2"}]
