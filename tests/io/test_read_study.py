"""No subject and no trial is lost or counted twice without a warning."""

import logging
from pathlib import Path

import joblib
import mne
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import ONSETS, N, make_epochs, make_raw, save

from mne_trialvar import GroupEstimator, TriViAL, io
from mne_trialvar._numerics.parallel import run_all
from mne_trialvar.io._names import entities_of, subject_of, subjects_and_columns

LABELS = st.text("abAB019+", min_size=1, max_size=4)


def subjects_of(paths):
    return [subject for subject, _ in subjects_and_columns(paths, [])]


def touch(*names):
    for name in names:
        subject = name.partition("_")[0]
        (folder := Path("bids", subject, "eeg")).mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize(
    ("names", "people"),
    [
        ("sub-hc+01 sub-hc+02", "sub-hc+01 sub-hc+02"),
        ("sub-hc-01 sub-hc-02 sub-2-014", "sub-hc-01 sub-hc-02 sub-2-014"),
        ("sub-01-run-1 sub-01-run-2 sub-02-ses-a", "sub-01 sub-01 sub-02"),
        ("NM1_ses-01 NM1_ses-02 NM2_session1_task-b", "NM1 NM1 NM2"),
        ("sub-1/easy sub-1/hard", "sub-1 sub-1"),
        ("ann/ses-1/x ann/ses-2/x bo/ses-1/x bo/ses-2/x", "ann_x ann_x bo_x bo_x"),
    ],
)
def test_who_is_who(names, people):
    paths = [Path("/data", f"{name}_epo.fif") for name in names.split()]
    assert subjects_of(paths) == people.split()


def test_who_a_file_is_of():
    assert subject_of(Path("sub-7/ses-2/eeg/x_epo.fif"), "x") == "sub-7"
    assert subject_of(Path("anna_run2_epo.fif"), "anna_run2") == "anna"


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("sub-01-pre sub-01-post sub-02", "count as one subject, sub-01"),
        ("sub-1 sub-01 sub-02", "sub-01 and sub-1 count as different"),
        ("p1_pre p1_post p2_pre p2_post", "p1_post, p1_pre, p2_post and p2_pre count as different"),
        ("drug/S1 drug/S2 drug/S3 sham/S1 sham/S2", "drug_S1, drug_S2, sham_S1 and sham_S2 count"),
        ("ann/easy ann/hard bo/easy bo/hard", "ann_easy, ann_hard, bo_easy and bo_hard count"),
        ("pre_01 pre_02 post_01 post_02", "post_01, post_02, pre_01 and pre_02 count"),
        ("s1a s1b s2a s2b", "s1a, s1b, s2a and s2b count"),
    ],
)
def test_names_in_doubt_draw_a_warning(names, words):
    paths = [Path("/data", f"{name}_epo.fif") for name in names.split()]
    with pytest.warns(RuntimeWarning, match=words):
        subjects_of(paths)


@given(LABELS, LABELS, LABELS, st.integers(0, 99))
@settings(max_examples=50, derandomize=True, deadline=None)
def test_any_bids_name_gives_its_entities(subject, session, task, number):
    name = f"sub-{subject}_ses-{session}_task-{task}_run-{number}_eeg.vhdr"
    path = Path("/data", f"sub-{subject}", f"ses-{session}", "eeg", name)
    assert subjects_of([path]) == [f"sub-{subject}"]
    assert entities_of(path) == dict(session=session, task=task, run=str(number))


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
def test_one_subjects_conditions_become_a_column(pattern):
    files = [
        save(make_epochs(), pattern.format(drug, k)) for drug in ("drug", "sham") for k in "12"
    ]
    study = io.read_study(files[:3])
    found = {s: [run().metadata["file_condition"].iloc[0] for run in study[s]] for s in study}
    assert found == {"sub-1": ["drug", "sham"], "sub-2": ["drug"]}


def test_a_run_of_a_study_may_lack_a_condition():
    save(make_raw((ONSETS, "go")), "sub-1_raw.fif")
    (run,) = io.read_study("sub-*_raw.fif", event=["go", "stop"])["sub-1"]
    with pytest.warns(RuntimeWarning, match="no event 'stop'"):
        assert len(run()) == N
    with pytest.raises(ValueError, match="no event 'stop'"):
        io.read_epochs("sub-1_raw.fif", event=["go", "stop"])


def test_threads_lose_no_warning():
    for k in range(1, 5):
        raw = make_raw((ONSETS, "go"), (ONSETS[:k], "BAD_x"), seed=k)
        raw.export(path := Path(f"sub-{k}.edf"), verbose="error")
        path.write_bytes(path.read_bytes()[:-100])
    group = GroupEstimator(TriViAL(tmin=0.3, tmax=0.5, max_shift=0.03), n_jobs=4)
    with joblib.parallel_config("threading"), pytest.warns(RuntimeWarning) as caught:
        group.fit(io.read_study("*.edf", span=(-0.1, 0.6), band=(None, None), baseline=None))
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


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("Subject;age\n2;31,5\n1;20\n", [20, 31.5]),
        ("row,who,age\n1,SUB-02,31.5\n2,sub-01,20\n", [20, 31.5]),
        (",age\nsub-02,31.5\nsub-01,20\n", [20, 31.5]),
        ("row,age\n1,31.5\n2,20\n", "No column of people.csv names the subjects"),
        ("subject,age\nsub-01,20\nsub-03,30\n", "no row for sub-02"),
        ("subject,age\nsub-01,20\nsub-02,30\nsub-01,21\n", "Lines 2 and 4"),
    ],
)
def test_subjects_are_found_in_any_table(text, outcome):
    Path("people.csv").write_text(text)
    if isinstance(outcome, list):
        assert list(io.read_participants("people.csv", ["sub-01", "sub-02"]).age) == outcome
    else:
        with pytest.raises(ValueError, match=outcome):
            io.read_participants("people.csv", ["sub-01", "sub-02"])
