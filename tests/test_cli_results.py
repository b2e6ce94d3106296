"""No result is lost or damaged, and each says what was done."""

import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from labs import CHANNELS, FAST, KINDS, ONSETS, RT, N, make_epochs, make_raw, save

from mne_trialvar import TriViAL, WeightedAverager, add_to_report
from mne_trialvar._cli import folder, job, study, workers


def contents(out):
    return {file.name: file.read_bytes() for file in Path(out).iterdir()}


def subjects(n):
    return [save(make_epochs(seed=k), f"sub-{k}_epo.fif") for k in range(n)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a_epo.fif --name late_p3", "a_epo.fif --name p3"),
        ("a_epo.fif --name late_p3", "a_late_epo.fif --name p3"),
        ("a_epo.fif --name p3+", "a_epo.fif --name p3"),
        ("a_epo.fif --name P3", "a_epo.fif --name p3"),
        ("a_epo.fif --name x --estimator erpsub", "a_epo.fif --name x_denoised"),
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
    assert "'Réf' as 'Ref_'" in found.warned


def test_what_cannot_be_written_is_found_before_the_fit(run, monkeypatch):
    monkeypatch.setattr(WeightedAverager, "fit", lambda *_: pytest.fail("fitted"))
    path = save(make_epochs())
    assert "too long" in run(path, "--name", "x" * 240).warned
    Path("o/a_weighted_ave.fif").mkdir(parents=True)
    assert "is a folder" in run(path, "--overwrite", out="o").warned
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "Make room" in run(path).warned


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
        assert f"{N - count} of {N} trials ({count} set aside" in text
        assert "0 to 0.8 s, max_shift 0.2 s" in text


def test_given_times_are_not_called_estimates(run):
    path = save(make_raw((ONSETS, "go"), (ONSETS + RT, "key")))
    found = run(path, "--estimator", "cwe", "--response", "key")
    assert "at the times given by 'rt'" in found.said and "SD of the estimates" not in found.said
    assert "tmin=None" not in str(found.sidecar["estimator"])


def as_first_release(sidecar):
    content = json.loads(sidecar.read_text("utf-8"))
    del content["windows"], content["trials"], content["settings"]["not_stimuli"]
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
    def twice(one, stage):
        job.run_job(one, stage)
        return job.run_job(one, stage)

    monkeypatch.setattr(workers, "run_job", twice)
    assert len(run(save(make_epochs())).table) == N


def test_another_run_cannot_spoil_the_study_table(run, monkeypatch):
    paths, combine = subjects(2), study.combine

    def interfere(*arguments):
        assert run(paths[0], "--overwrite", "--picks", "Cz", out="o").status == 0
        combine(*arguments)

    monkeypatch.setattr(study, "combine", interfere)
    assert "Another run has replaced" in run(*paths, out="o").warned
    assert not list(Path("o").glob("study*"))


@pytest.mark.parametrize("by_system", [True, False])
def test_the_lock_admits_one_run_at_a_time(tmp_path, monkeypatch, by_system):
    if not by_system:
        monkeypatch.setattr(folder, "_lock_by_system", lambda *_: False)
    order = []

    def enter():
        with folder.locked(tmp_path):
            order.append("second")

    with folder.locked(tmp_path):
        (other := threading.Thread(target=enter)).start()
        other.join(0.2)
        order.append("first")
    other.join()
    assert order == ["first", "second"] and not list(tmp_path.iterdir())


def worker_processes(parent):
    return [one for one in parent.children() if "LokyProcess" in " ".join(one.cmdline())]


def test_a_killed_worker_costs_only_its_file(run, monkeypatch):
    def deadly(one, stage):
        if one.label == "sub-1":
            psutil.Process().kill()
        return job.Outcome(one, error=f"{one.label} was reached")

    monkeypatch.setattr(workers, "run_job", deadly)
    errors = run(*subjects(4), "--n-jobs", 2).warned
    assert errors.count("was reached") == 3 and errors.count("was killed") == 1
    assert not worker_processes(psutil.Process())


def test_workers_end_with_a_command_that_is_killed(tmp_path):
    paths = [save(make_epochs(), tmp_path / f"{k}_epo.fif") for k in range(2)]
    arguments = "-m", "mne_trialvar", "fit", *paths, *FAST, "--n-jobs", "2", "--out", tmp_path / "o"
    with psutil.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL) as command:
        while not list(tmp_path.glob("o/.unfinished-*/*")):
            assert command.poll() is None
            time.sleep(0.05)
        children = worker_processes(command)
        command.kill()
    assert children
    while any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in children):
        assert time.time() < children[0].create_time() + 120, "the workers live on"
        time.sleep(0.05)


@pytest.mark.parametrize("arguments", ["--help", "fit --tmin soon"])
def test_help_and_misuse_load_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mne_trialvar", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and loaded.isdisjoint({"sklearn", "mne", "numpy", "pandas"})


def test_an_estimators_own_workers_end_with_the_command(run):
    options = "--estimator", "cwe", "--method", "published", "--set", "n_init=400", "--n-jobs", 2
    assert len(run(save(make_epochs()[:6]), *options).table) == 6
    assert not worker_processes(psutil.Process())


def test_a_file_that_is_held_open_leaves_the_old_result_whole(run, monkeypatch):
    run(path := save(make_epochs()), out="o")
    before, replace = {file: file.read_bytes() for file in Path("o").iterdir()}, Path.replace

    def refusing(source, target):
        if source.name.endswith("trials.tsv") and source.parent.name == "o":
            raise PermissionError(13, "It is in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    assert "cannot be replaced" in run(path, "--overwrite", "--picks", "Cz", out="o").warned
    assert {file: file.read_bytes() for file in Path("o").iterdir()} == before


def test_a_rerun_names_damaged_and_stray_files(run):
    run(path := save(make_epochs()), out="o")
    Path("o/a_weighted_fit-trialvar.h5").write_bytes(b"cut")
    assert "fit-trialvar.h5 is damaged" in run(path, out="o").warned
    Path("o/a_weighted_effects.tsv").write_text("old")
    assert "effects.tsv in" in run(path, "--overwrite", out="o").warned


def test_a_carriage_return_stays_within_its_cell(run):
    epochs = make_epochs()
    epochs.metadata = pd.DataFrame({"word": ["house\r"] * N})
    assert list(run(save(epochs)).table["word"]) == ["house\r"] * N
