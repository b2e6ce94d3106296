"""The files of a result hold all that was found, and say what was done."""

import mne
import numpy as np
import pandas as pd
from labs import CHANNELS, KINDS, ONSETS, RT, N, make_epochs, make_raw, save, skip_rendering
from numpy.testing import assert_allclose

from mne_trialvar import TriViAL, add_to_report, read_estimator


def test_the_table_has_every_column_of_to_data_frame(run):
    found = run(path := save(make_epochs()), "--estimator", "trivial", "--tmin", 0.3, "--tmax", 0.5)
    expected = read_estimator(found.file("trialvar.h5")).to_data_frame(mne.read_epochs(path))
    assert set(found.table) == {"epoch", "event", *expected}
    assert found.table["event_type"].tolist() == KINDS.tolist()
    numbers = expected.select_dtypes("number")
    assert_allclose(found.table[list(numbers)], numbers)


def test_no_column_replaces_another(run):
    table = pd.DataFrame({"epoch": [-1] * N, "event": "x", "weighted_weight": 7})
    table.to_csv("log.csv", index=False)
    found = run(save(make_epochs()), "--metadata", "log.csv").table
    assert found["epoch"].tolist() == list(range(N))
    assert found["event"].tolist() == KINDS.tolist()
    assert_allclose(found["weighted_weight"].mean(), 1)
    kept = found[["epoch_table", "event_table", "weighted_weight_table"]]
    assert kept.drop_duplicates().to_numpy().tolist() == [[-1, "x", 7]]


def test_any_names_read_back(run):
    channels = ["Réf", "Ref", "Ц3", "a:b very long channel name"]
    names = np.where(KINDS == "go", "左;é", "x:1")
    table = pd.DataFrame({"index": np.arange(N) + 5, "level_0": 1, "語": "Ж"})
    table.to_csv("log.csv", index=False)
    mne.export.export_raw("a.vhdr", make_raw((ONSETS, names), channels=channels), verbose="error")
    found = run(
        "a.vhdr",
        "--event",
        "Comment",
        "--metadata",
        "log.csv",
        "--name",
        "π",
        "--picks",
        "Réf",
        "Ц3",
    )
    epochs, renamed = found.epochs, found.sidecar["renamed_in_fif"]
    assert epochs.ch_names == [renamed["channels"].get(name, name) for name in channels]
    assert found.table["event"].tolist() == [f"Comment/{name}" for name in names]
    assert len(epochs[renamed["events"]["Comment/左;é"]]) == (KINDS == "go").sum()
    assert (
        epochs.metadata[["index_", "level_0", "語"]].to_numpy().tolist()
        == table.to_numpy().tolist()
    )
    assert (
        mne.read_evokeds(found.file("_ave.fif"), renamed["evokeds"]["π"]).ch_names
        == epochs.ch_names
    )
    assert renamed["channels"]["Réf"] == "Ref_" and not found.warned


def test_a_carriage_return_stays_within_its_cell(run):
    epochs = make_epochs()
    epochs.metadata = pd.DataFrame({"word": ["house\r"] * N})
    assert list(run(save(epochs)).table["word"]) == ["house\r"] * N


def test_the_map_of_several_volumes_is_written(run):
    epochs = make_epochs(channels=[*CHANNELS, "C3", "C4", "P3", "P4"]).set_montage("biosemi32")
    places = np.array([[[0.02, 0, 0.06], [0, 0.03, 0.07]], [[-0.03, 0, 0.05], [0, 0, 0.08]]])
    first, second = (mne.setup_volume_source_space(pos=dict(rr=rr, nn=rr)) for rr in places)
    forward = mne.make_forward_solution(epochs.info, None, first + second, mne.make_sphere_model())
    mne.write_forward_solution("a-fwd.fif", forward)
    found = run(
        save(epochs), "--estimator", "trivial", "--method", "published", "--forward", "a-fwd.fif"
    )
    assert found.status == 0, found.warned
    assert list(map(len, mne.read_source_estimate(found.file(".h5")).vertices)) == [2, 2]


def test_the_result_says_what_was_done(run, monkeypatch):
    skip_rendering(monkeypatch)
    epochs = make_epochs()
    epochs.get_data(copy=False)[5] *= 300
    found = run(save(epochs), "--estimator", "trivial")
    fitted = TriViAL(verbose="error").fit(epochs)
    assert found.table["artifact"].tolist() == fitted.artifacts_.tolist() and fitted.artifacts_[5]
    count = int(fitted.artifacts_.sum())
    assert found.sidecar["trials"] == {"total": N, "set_aside": count}
    used = {"tmin": 0, "tmax": 0.8, "max_shift": 0.2}
    assert found.sidecar["windows"] == {"trivial": used}
    assert used.items() < found.sidecar["estimator"]["parameters"].items()
    page = "".join(add_to_report(mne.Report(), fitted, epochs).html)
    for text in found.said, page:
        assert f"{N - count} of {N} trials ({count} rejected" in text
        assert "0 to 0.8 s, max_shift 0.2 s" in text


def test_given_times_are_not_called_estimates(run):
    path = save(make_raw((ONSETS, "go"), (ONSETS + RT, "key")))
    found = run(path, "--estimator", "cwe", "--response", "key")
    assert "at the times given by 'rt'" in found.said and "SD of the estimates" not in found.said
    assert "tmin=None" not in str(found.sidecar["estimator"])
