"""A recording in BIDS obeys its sidecars."""

import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from labs import CHANNELS, GO, KINDS, ONSETS, RT, N, make_raw, samples, save
from numpy.testing import assert_allclose, assert_array_equal

from mne_trialvar import io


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


def with_events(*parts):
    path = save(make_raw(), "bids/sub-1/eeg/sub-1_task-x_eeg.fif")
    table = pd.concat(pd.DataFrame({"duration": 0} | part) for part in parts).sort_values("onset")
    table.to_csv(path.replace("eeg.fif", "events.tsv"), sep="\t", index=False, na_rep="n/a")
    return path


@pytest.mark.parametrize("kind", ["BrainVision", "EDF"])
@pytest.mark.filterwarnings("ignore:.*1 of . trials were dropped")
def test_bids_sidecars(kind):
    raw = make_raw((ONSETS, KINDS), (ONSETS + RT, "press")).set_channel_types({"Fz": "eog"})
    raw.info.update(bads=["Oz"], line_freq=50)
    place = mne_bids.BIDSPath(subject="1", task="x", datatype="eeg", root="study")
    path = mne_bids.write_raw_bids(
        raw, place, format=kind, allow_preload=True, verbose="error"
    ).fpath
    events = next(path.parent.glob("*events.tsv"))
    table = pd.read_csv(events, sep="\t")
    table.loc[len(table)] = {"onset": ONSETS[0], "duration": 0.5, "trial_type": "BAD_blink"}
    table.to_csv(events, sep="\t", na_rep="n/a", index=False)
    found = io.read_epochs(path, event="go", response="press", metadata=events)
    assert_allclose(found.metadata[["onset", "rt"]].T, [ONSETS[GO][1:], RT[GO][1:]], atol=1e-6)
    assert found.info["bads"] == ["Oz"] and found.get_channel_types("Fz") == ["eog"]
    logged = io.read_epochs(path, event="go", response="duration", metadata=events)
    assert logged.selection.tolist() == found.selection.tolist()
    if kind == "BrainVision":
        assert len(io.read_epochs(path, event="Stimulus/S  1")) == GO.sum() - 1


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


@pytest.mark.parametrize(
    ("column", "stimulus", "press", "options"),
    [
        ("event_type", "show_face", "left_press", {}),
        ("event_type", "stimulus", "response", dict(response="response")),
        ("value", "face", "button_1", dict(response="button_1")),
        ("value", 11, 201, dict(response=201)),
    ],
)
def test_a_trial_type_on_the_rows_of_responses(column, stimulus, press, options):
    path = with_events(
        dict(onset=ONSETS, trial_type=KINDS, **{column: stimulus}),
        dict(onset=ONSETS + RT, trial_type=KINDS, **{column: press}),
    )
    epochs = io.read_epochs(path, event=["go", "stop"], **options)
    assert_array_equal(epochs.events[:, 0], samples(ONSETS))
    assert epochs.metadata["trial_type"].tolist() == KINDS.tolist()
    if options:
        assert_allclose(epochs.metadata["rt"], RT)
    locked = io.read_epochs(path, event=f"go/{press}")
    assert_array_equal(locked.events[:, 0], samples(ONSETS + RT)[GO])


def test_a_stimulus_that_is_named_like_a_response_stays_a_trial():
    words = ["key", *(f"word{k}" for k in range(1, N))]
    path = with_events(dict(onset=ONSETS, trial_type="noun", value=words))
    assert len(io.read_epochs(path, event="noun")) == N


def test_values_name_items_and_the_rows_without_a_trial_type():
    path = with_events(
        dict(onset=ONSETS, trial_type=KINDS, value=range(N)), dict(onset=ONSETS + RT, value=201)
    )
    epochs = io.read_epochs(path, event=["go", "stop"], response=201)
    assert "go/0" in epochs.event_id and epochs.metadata["trial_type"].tolist() == KINDS.tolist()
    assert_allclose(epochs.metadata["rt"], RT)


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
