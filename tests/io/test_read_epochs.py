"""``mne_trialvar.io``: one reader for Python and the command, and BIDS as it is specified."""

import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import (
    CHANNELS,
    KINDS,
    ONSETS,
    RT,
    SFREQ,
    N,
    make_epochs,
    make_raw,
    make_runner,
    samples,
    save,
    save_eeglab,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_trialvar import io
from mne_trialvar.io._names import entities_of, people_of


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, capsys):
    return make_runner(tmp_path, monkeypatch, capsys)


def subjects_of(paths):
    return [subject for subject, _ in people_of(paths, [])]


def bids(root="[my] sub-study", name="sub-01_task-x_run-1", **columns):
    """A recording without markers, and with an events.tsv of those columns if there are any."""
    (folder := Path(root) / name.partition("_")[0] / "eeg").mkdir(parents=True, exist_ok=True)
    Path(root, "dataset_description.json").write_text("{}")
    path = Path(save(make_raw(seed=len(name)), folder / f"{name}_eeg.fif"))
    if columns:
        write_tsv(folder / f"{name}_events.tsv", onset=ONSETS, duration=0, **columns)
    return path


def write_tsv(path, encoding="utf-8", **columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a", encoding=encoding)


def test_python_reads_what_the_command_reads(run):
    path = save(make_raw((ONSETS, KINDS), (ONSETS + RT, "press")))
    pd.DataFrame({"load": np.arange(N) % 3}).to_csv("log.csv", index=False)
    epochs = io.read_epochs(
        path, event=["go", "stop"], response="press", span=(-0.1, 0.9), metadata="log.csv"
    )
    options = "--event go --event stop --response press --epoch -0.1 0.9 --metadata log.csv"
    theirs = run(path, *options.split()).epochs
    assert_allclose(epochs.get_data(), theirs.get_data(), atol=1e-11)
    assert_allclose(epochs.metadata[["rt", "load"]], np.c_[RT, np.arange(N) % 3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"Say with event= \(--event\) where"),
        (dict(event="go", span=(1, 0)), r"span= \(--epoch\) takes the start"),
        (dict(event="go", band=(30, 1)), r"band= \(--filter\) takes the lower"),
        (dict(event="go", baseline=(0, -1)), r"baseline= \(--baseline\) takes the start"),
        (dict(event="go", response="tap"), "response 'tap' is neither"),
    ],
)
def test_errors_name_the_argument_and_the_option(options, words):
    with pytest.raises(ValueError, match=words):
        io.read_epochs(save(make_raw((ONSETS, KINDS))), **options)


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


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("sub-01-pre sub-01-post sub-02", "count as one person, sub-01"),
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


LABELS = st.text("abAB019+", min_size=1, max_size=4)


@given(LABELS, LABELS, LABELS, st.integers(0, 99))
@settings(max_examples=50, derandomize=True, deadline=None)
def test_any_bids_name_gives_its_entities(subject, session, task, number):
    name = f"sub-{subject}_ses-{session}_task-{task}_run-{number}_eeg.vhdr"
    path = Path("/data", f"sub-{subject}", f"ses-{session}", "eeg", name)
    assert subjects_of([path]) == [f"sub-{subject}"]
    assert entities_of(path) == dict(session=session, task=task, run=str(number))


def test_a_bids_root_is_a_study():
    for name in "sub-01_task-x_run-1", "sub-01_task-x_run-2", "sub-02_task-x", "sub-02_task-rest":
        root = bids(name=name, trial_type="go").parents[2]
    study = io.read_study(root, task="x")
    assert {subject: len(runs) for subject, runs in study.items()} == {"sub-01": 2, "sub-02": 1}
    assert study["sub-01"][1]().metadata.iloc[0].to_dict() == dict(
        trial_type="go", task="x", run="2"
    )
    write_tsv("people.tsv", id=[2, 1, 7], age=[30, 20, 50])
    assert io.read_participants("people.tsv", study)["age"].to_dict() == {
        "sub-01": 20,
        "sub-02": 30,
    }
    with pytest.raises(ValueError, match=r"There are \['rest', 'x'\]"):
        io.read_study(root, task="y")


def test_a_run_of_a_study_may_lack_a_condition():
    save(make_raw((ONSETS, "go")), "sub-1_raw.fif")
    (run,) = io.read_study("sub-*_raw.fif", event=["go", "stop"])["sub-1"]
    with pytest.warns(RuntimeWarning, match="no event 'stop'"):
        assert len(run()) == N
    with pytest.raises(ValueError, match="no event 'stop'"):
        io.read_epochs("sub-1_raw.fif", event=["go", "stop"])


def test_the_lowest_sidecar_that_applies_is_read():
    path = bids(trial_type="go")
    for place, bad in (
        (path.parents[2] / "task-x_channels.tsv", "Fz"),
        (path.parents[1] / "sub-01_channels.tsv", "CZ"),
        (path.with_name("sub-01_task-x_acq-other_channels.tsv"), "Oz"),
    ):
        write_tsv(place, "latin-1", name=[bad], type="EEG", units="µV", status="bad")
    assert io.read_epochs(path).info["bads"] == ["Cz"]


def test_the_columns_of_events_tsv_become_metadata():
    times = np.where(np.arange(N) == 3, np.nan, RT)
    path = bids(trial_type="word", picture=KINDS, response_time=times)
    assert_allclose(io.read_epochs(path, response="response_time").metadata.response_time, times)
    assert_allclose(io.read_epochs(path, event="stop").metadata.response_time, RT[KINDS == "stop"])


def test_a_damaged_or_unfetched_sidecar_is_named():
    path = bids(trial_type="go")
    table = next(path.parent.glob("*events.tsv"))
    table.write_text(table.read_text()[:-7])
    with pytest.raises(ValueError, match=r"events\.tsv: Line 17 has 1 cells"):
        io.read_epochs(path, event="go")
    table.unlink()
    table.symlink_to("annex/gone")
    with pytest.raises(FileNotFoundError, match=r"events\.tsv is a link.*datalad get"):
        io.read_epochs(path)


def test_electrodes_and_links_into_an_annex():
    raw = make_raw((ONSETS, "go")).set_montage("biosemi32")
    raw.info["line_freq"] = 50
    place = mne_bids.BIDSPath("01", task="x", datatype="eeg", root="bids")
    with mne.use_log_level("error"):
        path = mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True).fpath
    for k, file in enumerate(list(path.parent.glob("*_eeg.[ve]*"))):
        file.symlink_to(Path(shutil.move(file, f"key{k}")).resolve())
    found = io.read_epochs(path, event="go").get_montage().get_positions()["ch_pos"]
    assert_allclose(found["Pz"], raw.info["chs"][CHANNELS.index("Pz")]["loc"][:3], atol=1e-4)


def test_an_edf_channel_has_its_own_filter():
    edfio = pytest.importorskip("edfio")
    data = 1e6 * make_raw().get_data()[:, :3000]
    signals = [
        edfio.EdfSignal(x, SFREQ, label=name, physical_dimension="uV", prefiltering=band)
        for x, name, band in zip(data, ["Cz", "EMG"], ["HP:DC", "HP:10Hz"], strict=False)
    ]
    marks = [edfio.EdfAnnotation(at, None, "go") for at in ONSETS[:8]]
    edfio.Edf(signals, annotations=marks).write("a.edf")
    assert io.read_epochs("a.edf", verbose="error").info["highpass"] == 0.1


def test_eeglab_epochs_keep_their_places_in_the_recording():
    held = [[("s", 0.0), ("s", 300.0 + 10 * k)] for k in range(N)]
    epochs = io.read_epochs(save_eeglab("a.set", held))
    assert_array_equal(np.diff(epochs.events[:, 0]), 30 + np.arange(N - 1))
    epoch = np.array(
        [("s", 0.0, k + 1.0) for k in range(N)],
        [(name, "O") for name in ("eventtype", "eventlatency", "eventurevent")],
    )
    original = np.array(
        [("s", at + 1.0) for at in samples(ONSETS)], [("type", "O"), ("latency", "O")]
    )
    epochs = io.read_epochs(save_eeglab("b.set", held, epoch=epoch, urevent=original))
    assert_array_equal(epochs.events[:, 0], samples(ONSETS))


def test_a_tag_finds_responses_among_the_epochs_own_events():
    raw = make_raw((ONSETS, "stimulus/a"), (ONSETS + RT, "response/left"))
    path = save(mne.Epochs(raw, tmin=-0.2, tmax=0.9, preload=True).set_annotations(None))
    assert_allclose(io.read_epochs(path, event="stimulus", response="response").metadata.rt, RT)


def test_eye_channels_are_known_by_their_names():
    names = ["VEO", "HEO", "LO1", "O1", "PO1", "Iz"]
    epochs = io.read_epochs(save(make_raw((ONSETS, "go"), channels=names)))
    assert epochs.get_channel_types() == ["eog"] * 3 + ["eeg"] * 3


def test_fieldtrip_is_named():
    Path("a.mat").write_bytes(b"MATLAB")
    with pytest.raises(ValueError, match="read_epochs_fieldtrip"):
        io.read_epochs("a.mat")


def test_a_workbook_as_people_make_them():
    import openpyxl

    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["block", "rt"])
    for k in range(N):
        sheet.append([{0: "low", 8: "high"}.get(k), f"{round(1e3 * RT[k])} ms"])
    sheet.merge_cells("A2:A9"), sheet.merge_cells("A10:A17")
    book.save("log.xlsx")
    table = io.read_epochs(path := save(make_epochs()), metadata="log.xlsx").metadata
    assert list(table["block"]) == ["low"] * 8 + ["high"] * 8
    assert_allclose(table["rt"], 1e3 * RT)
    sheet["XFD1"] = "note"
    book.save("log.xlsx")
    with pytest.raises(ValueError, match="2,000 columns"):
        io.read_epochs(path, metadata="log.xlsx")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch, run):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.save(Path(save(make_epochs(), "a, b/a_epo.fif")).with_name("w.npy"), np.eye(4)[:, :2])
    assert len(io.read_epochs("~/a, b/a_epo.fif")) == N
    options = "--estimator", "trivial", "--set", "spatial_basis=@~/a, b/w.npy"
    assert len(run("~/a, b/*_epo.fif", *options).table) == N
