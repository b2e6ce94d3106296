"""No result is lost, damaged or replaced unasked."""

import copy
import itertools
import json
import shutil
import threading
from pathlib import Path

import mne
import pytest
from labs import ONSETS, N, contents, make_epochs, make_raw, save, snapshot

from mne_trialvar import WeightedAverager
from mne_trialvar._cli import folder, job, study


def subjects(n):
    return [save(make_epochs(seed=k), f"sub-{k}_epo.fif") for k in range(n)]


def as_first_release(sidecar):
    content = json.loads(sidecar.read_text("utf-8"))
    del content["windows"], content["trials"], content["checksums"]
    del content["settings"]["not_stimuli"], content["settings"]["baseline"]
    sidecar.write_text(json.dumps(content))


def test_nothing_is_overwritten_unasked(run):
    run(path := save(make_epochs()), out="out")
    before = snapshot()
    found = run(path, out="out")
    assert found.status == 0 and "skipped" in found.said
    assert "other settings" in run(path, "--picks", "Cz", out="out").warned
    assert "other input files" in run(save(make_epochs(seed=1)), out="out").warned
    assert snapshot() == before
    assert run(path, "--overwrite", out="out").status == 0
    assert snapshot()["a_weighted_trials.tsv"][1] != before["a_weighted_trials.tsv"][1]

    before = snapshot()
    Path("out/a_weighted_ave.fif").unlink()
    assert run(path, out="out").status == 0
    changed = [name for name, file in snapshot().items() if file != before[name]]
    assert changed == ["a_weighted_ave.fif"]
    Path("out/a_weighted_trials.json").write_text("my notes")
    assert "exists" in run(path, out="out").warned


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


def test_equal_names_in_separate_calls(run):
    for k, name in enumerate(["first", "second"]):
        assert run(save(make_epochs(seed=k), f"{name}/x-epo.fif"), out="out").status == 0
    assert {"x_weighted_trials.tsv", "second_x_weighted_trials.tsv"} < snapshot().keys()
    shutil.move("first", "moved")
    assert "skipped" in run("moved/x-epo.fif", out="out").said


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


def test_a_rerun_names_damaged_files(run):
    run(path := save(make_epochs()), out="o")
    Path("o/a_weighted_fit-trialvar.h5").write_bytes(b"cut")
    assert "fit-trialvar.h5 is damaged" in run(path, out="o").warned


def test_a_rerun_sees_a_changed_sidecar(run):
    path = save(make_raw((ONSETS, "go")), "sub-1/eeg/sub-1_eeg.fif")
    (channels := Path("sub-1/eeg/sub-1_channels.tsv")).write_text("name\tstatus\nOz\tbad\n")
    assert run(path, out="o").epochs.info["bads"] == ["Oz"]
    channels.write_text("name\tstatus\nOz\tgood\n")
    assert "other input files" in run(path, out="o").warned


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


def test_interrupt_leaves_the_earlier_result_whole(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    run(path := save(make_epochs()), out="out")
    before = snapshot()
    monkeypatch.setattr(mne.Report, "save", interrupt)  # after the tables and the fit are written
    assert run(path, "--picks", "Cz", "--overwrite", out="out").status == 130
    assert snapshot() == before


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
