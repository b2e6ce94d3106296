"""No result is lost or damaged, and each says what was done."""

import copy
import itertools
import json
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from labs import CHANNELS, KINDS, ONSETS, RT, N, contents, make_epochs, make_raw, save

from mne_trialvar import TriViAL, WeightedAverager, add_to_report
from mne_trialvar._cli import folder, job, study


def subjects(n):
    return [save(make_epochs(seed=k), f"sub-{k}_epo.fif") for k in range(n)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a_epo.fif --name late_p3", "a_epo.fif --name p3"),
        ("a_epo.fif --name late_p3", "a_late_epo.fif --name p3"),
        ("a_epo.fif --name p3+", "a_epo.fif --name p3"),
        ("a_epo.fif --name P3", "a_epo.fif --name p3"),
    ],
)
def test_one_name_never_takes_the_files_of_another(run, first, second):
    shutil.copy(save(make_epochs()), "a_late_epo.fif")
    assert run(*first.split(), out="o").status == 0
    before = contents("o")
    assert run(*second.split(), "--overwrite", out="o").status == 0
    after = contents("o")
    assert (
        before.items() < after.items() and len({name.lower() for name in after}) == len(before) + 6
    )
    assert all("skipped" in run(*one.split(), out="o").said for one in (first, second))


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


@pytest.mark.parametrize("name", ["report.html/notes.txt", "effects.tsv", "trials.json"])
def test_overwrite_takes_nothing_of_the_users(run, monkeypatch, name):
    run(path := save(make_epochs()), out="o")
    if (mine := Path(f"o/a_weighted_{name}")).parent.is_file():
        mine.parent.unlink()
        mine.parent.mkdir()
    mine.write_text("mine")
    monkeypatch.setattr(WeightedAverager, "fit", lambda *_: pytest.fail("fitted"))
    found = run(path, "--overwrite", out="o")
    assert found.status == 1 and mine.parts[1] in found.warned and mine.read_text() == "mine"


def test_a_name_that_needs_a_file_of_another_result_is_refused(run):
    run(path := save(make_epochs()), "--name", "x", "--estimator", "erpsub", out="o")
    before = contents("o")
    assert "another result" in run(path, "--name", "x_denoised", "--overwrite", out="o").warned
    assert contents("o") == before


def test_a_copy_does_not_enter_the_combined_table(run):
    shutil.copy(save(make_epochs()), "b_epo.fif")
    assert "b is a copy of a" in run("a_epo.fif", "b_epo.fif", out="o").warned
    assert not list(Path("o").glob("study*"))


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


def test_the_result_says_what_was_done(run):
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


def as_first_release(sidecar):
    content = json.loads(sidecar.read_text("utf-8"))
    del content["windows"], content["trials"], content["checksums"]
    del content["settings"]["not_stimuli"], content["settings"]["baseline"]
    sidecar.write_text(json.dumps(content))


def test_a_folder_of_the_first_release_can_be_added_to(run):
    paths = subjects(3)
    run(*paths[:2], out="o")
    for sidecar in Path("o").glob("sub*.json"):
        as_first_release(sidecar)
    Path("o/sub-1_weighted_ave.fif").unlink()
    found = run(*paths, out="o")
    assert found.table["recording"].nunique() == 3 and Path("o/sub-1_weighted_ave.fif").exists()
    assert "sub-0: This result was made by another version" in found.warned
    assert "other input files" in run(save(make_epochs(seed=9), paths[0]), out="o").warned


def test_a_job_can_be_tried_again(run, monkeypatch):
    once = job.Job.run

    def twice(one, stage):
        once(copy.deepcopy(one), stage)
        return once(one, stage)

    monkeypatch.setattr(job.Job, "run", twice)
    assert len(run(save(make_epochs())).table) == N


def test_another_run_cannot_spoil_the_study_table(run, monkeypatch):
    paths, combine = subjects(2), study.combine

    def interfere(*arguments):
        assert run(paths[0], "--overwrite", "--picks", "Cz", out="o").status == 0
        combine(*arguments)

    monkeypatch.setattr(study, "combine", interfere)
    assert "Another run has replaced" in run(*paths, out="o").warned
    assert not list(Path("o").glob("study*"))


def test_the_lock_admits_one_run_at_a_time(tmp_path):
    order = []

    def enter():
        with folder.locked(tmp_path):
            order.append("second")

    with folder.locked(tmp_path):
        (other := threading.Thread(target=enter)).start()
        other.join(0.2)
        order.append("first")
    other.join()
    assert order == ["first", "second"]


def test_a_killed_worker_costs_only_its_file(run, monkeypatch):
    def deadly(one, stage):
        if one.label == "sub-1":
            psutil.Process().kill()
        return replace(one, error=f"{one.label} was reached")

    monkeypatch.setattr(job.Job, "run", deadly)
    errors = run(*subjects(4), "--n-jobs", 2).warned
    assert errors.count("was reached") == 3 and errors.count("was killed") == 1


@pytest.mark.parametrize("arguments", ["--help", "fit --tmin soon"])
def test_help_and_misuse_load_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mne_trialvar", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and loaded.isdisjoint({"sklearn", "mne", "numpy", "pandas"})


@pytest.mark.parametrize(
    ("fault", "words"),
    [(PermissionError(13, "It is in use"), "cannot be replaced"), (KeyboardInterrupt, "interrupt")],
)
@pytest.mark.parametrize("step", [0, 3, 5, 6, 11])
def test_a_fault_while_files_move_leaves_the_old_result_whole(run, monkeypatch, fault, words, step):
    run(path := save(make_epochs()), out="o")
    before, move, steps = contents("o"), Path.replace, itertools.count()

    def failing(source, target):
        if "o" in (source.parent.name, Path(target).parent.name) and next(steps) == step:
            raise fault
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    assert words in run(path, "--overwrite", "--picks", "Cz", out="o").warned
    assert contents("o") == before


def test_a_rerun_names_damaged_files(run):
    run(path := save(make_epochs()), out="o")
    Path("o/a_weighted_fit-trialvar.h5").write_bytes(b"cut")
    assert "fit-trialvar.h5 is damaged" in run(path, out="o").warned


def test_a_carriage_return_stays_within_its_cell(run):
    epochs = make_epochs()
    epochs.metadata = pd.DataFrame({"word": ["house\r"] * N})
    assert list(run(save(epochs)).table["word"]) == ["house\r"] * N
