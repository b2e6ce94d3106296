"""The command fits files as Python does."""

import json
import os
import re
import socket
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from labs import read_tsv, skip_rendering, skip_reports, snapshot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs
from mne_trialvar._cli import job, main, results, study
from mne_trialvar._numerics.parallel import run_surviving

ENDINGS = ["ave.fif", "epo.fif", "fit-trialvar.h5", "report.html", "trials.json", "trials.tsv"]
WINDOW = ["--tmin", "0.2", "--tmax", "0.6", "--max-shift", "0.15"]
N_TRIALS = 24


@cache
def simulate(seed):
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 100.0, "eeg").set_montage("biosemi32")
    component = SimulatedComponent(snr=5, jitter=0.03)
    return simulate_epochs(component, info=info, n_trials=N_TRIALS, random_state=seed)


def save_epochs(path, seed=0):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    simulate(seed)[0].save(path, overwrite=True)
    return path


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Runs ``fit`` in an empty folder; returns the status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def fit(*arguments, out="out"):
        try:
            status = main(["fit", *map(str, arguments), "--out", out])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return fit


@pytest.fixture
def no_figures(monkeypatch):
    skip_reports(monkeypatch)


def test_a_killed_worker_costs_only_its_file(run, monkeypatch):
    def deadly(label):
        if label == "sub-1":
            psutil.Process().kill()
        return f"{label} was reached"

    def on_labels(_, calls, n_jobs):  # so that no new worker has to import MNE
        for k, said in run_surviving(deadly, [(one.label,) for one, _ in calls], n_jobs):
            yield k, said and replace(calls[k][0], error=said)

    monkeypatch.setattr(study, "run_surviving", on_labels)
    errors = run(*(save_epochs(f"sub-{k}_epo.fif") for k in range(4)), "--n-jobs", 2).warned
    assert errors.count("was reached") == 3
    assert re.findall(r"(sub-\d)_epo.fif: The process .* was killed", errors) == ["sub-1"]


def test_demo_prints_a_small_error_and_keeps_its_report(tmp_path, capsys, monkeypatch):
    skip_rendering(monkeypatch)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = float(re.search(r"Latency error: ([\d.]+) ms", capsys.readouterr().out)[1])
    found = read_tsv(tmp_path / "demo_trials.tsv")
    error = 1e3 * np.sqrt(((found.p3_latency - found.true_p3_latency) ** 2).mean())
    assert printed == pytest.approx(error, abs=0.05) and printed < 25
    before = snapshot(tmp_path)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert snapshot(tmp_path) == before


def test_files_hold_the_python_result(fit):
    path = save_epochs("sub-01_task-x_proc-clean_epo.fif")
    rows = [f"=A{k};{'-0,5' if k else 'n/a'}" for k in range(N_TRIALS)]
    Path("log.csv").write_text("\n".join(["Title", "@note;RT", *rows]), "utf-16")
    options = "--name", "p3", "--set", "spatial_rank=1", "--metadata", "log.csv", "--response", "rt"
    assert fit(path, *WINDOW, *options)[::2] == (0, "")
    prefix = "out/sub-01_task-x_proc-clean_p3_"
    assert sorted(map(Path, (prefix + e for e in ENDINGS))) == sorted(Path("out").glob("[!.]*"))
    expected = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3", spatial_rank=1)
    expected.fit(mne.read_epochs(path))
    found, saved = read_tsv(prefix + "trials.tsv"), mne.read_epochs(prefix + "epo.fif").metadata
    for written in found, saved:
        assert_allclose(written[list(expected.metadata_)], expected.metadata_, atol=1e-6)
    assert_allclose(
        mne.read_evokeds(prefix + "ave.fif", "p3").data, expected.evoked_.data, atol=1e-11
    )
    assert (found["'@note"][1], saved["@note"][1], found["RT"][1]) == ("'=A1", "=A1", -0.5)
    sidecar = json.loads(Path(prefix + "trials.json").read_text("utf-8"))
    assert list(sidecar["columns"]) == list(found) and sidecar["format_version"] == 1
    assert sidecar["columns"]["p3_latency"]["Units"] == "s"
    assert sidecar["estimator"]["parameters"]["max_shift"] == 0.15
    assert sidecar["versions"]["mne"] == mne.__version__


@pytest.mark.parametrize(
    ("options", "components"),
    [
        ("--estimator swale --picks Pz --set polarity=1 " + " ".join(WINDOW), ["swale"]),
        ("--estimator cwe --component a tmin=0.2 tmax=0.6 max-shift=0.1", ["a"]),
        ("--estimator weighted", None),
        ("--estimator ERPSUB --n-components 1", None),
    ],
)
def test_other_estimators(fit, options, components, monkeypatch):
    skip_rendering(monkeypatch)
    assert fit(save_epochs("a-epo.fif"), *options.split())[0] == 0
    (path,) = Path("out").glob("*.tsv")
    columns = json.loads(path.with_suffix(".json").read_text("utf-8"))["columns"]
    estimates = columns.keys() - {"epoch", "event", "event_type"}
    assert estimates and all("Units" in columns[name] for name in estimates)
    if "ERPSUB" in options:
        denoised = np.hstack(mne.read_epochs("out/a_erpsub_denoised_epo.fif").get_data())
        assert np.linalg.matrix_rank(denoised, tol=1e-5 * np.linalg.norm(denoised)) == 1
    for name in components or []:
        assert read_tsv(path)[f"{name}_delay"].corr(simulate(0)[1].metadata["p3_delay"]) > 0.8


def test_response_column_gives_cwe_a_locked_component(fit, no_figures):
    rt = 0.4 + simulate(0)[1].metadata["p3_delay"].where(np.arange(N_TRIALS) > 0)
    rt.rename("RT").to_csv("a.csv", index=False)
    options = "--estimator", "cwe", "--metadata", "a.csv"
    assert fit(save_epochs("a-epo.fif"), *options, "--response", "rt")[0] == 0
    assert_allclose(read_tsv("out/a_cwe_trials.tsv")["response_delay"], rt)
    comments = [evoked.comment for evoked in mne.read_evokeds("out/a_cwe_ave.fif")]
    assert comments == ["stimulus + response", "stimulus", "response"]
    assert fit("a-epo.fif", *options, "--component", "m", "locked_to=rt", "--overwrite")[0] == 0
    assert_allclose(read_tsv("out/a_cwe_trials.tsv")["m_delay"], rt)


def test_forward_gives_a_map_and_a_dipole(fit, monkeypatch):
    skip_rendering(monkeypatch)
    info = simulate_epochs(n_trials=1, sfreq=64)[0].info
    sources = mne.setup_volume_source_space(pos=35.0, sphere=(0, 0, 0.04, 0.06), exclude=10)
    forward = mne.make_forward_solution(info, None, sources, mne.make_sphere_model())
    mne.write_forward_solution("a-fwd.fif", forward)
    component = SimulatedComponent(snr=3, topography=forward["sol"]["data"][:, 3 * 5 + 2])
    simulate_epochs(component, info=info, n_trials=30, random_state=0)[0].save("a-epo.fif")
    assert fit("a-epo.fif", *WINDOW, "--forward", "{stem}-fwd.fif", "--n-jobs", 2)[0] == 0
    dipole = mne.read_dipole("out/a_trivial_dipole.dip")
    assert_allclose(dipole.pos[0], forward["source_rr"][5], atol=1e-4)
    assert mne.read_source_estimate("out/a_trivial_map-vl.stc").data.argmax() == 5
    assert "Source map" in Path("out/a_trivial_report.html").read_text("utf-8")


@pytest.mark.parametrize("triggers", [False, True])
def test_raw_is_cut_at_events(fit, no_figures, triggers):
    epochs, truth = simulate(0)
    data = np.hstack([np.zeros((4, 100)), *epochs.get_data(), np.zeros((4, 100))])
    info = mne.create_info(["Fz", "Cz", "Pz", "VEOG", "STI 014"], 100.0, ["eeg"] * 4 + ["stim"])
    onsets = 130 + 131 * np.arange(N_TRIALS)
    lags = 40 + np.arange(N_TRIALS)
    stim = np.zeros(data.shape[1])
    stim[onsets], stim[(onsets + lags)[1:]] = 7 * triggers, 9 * triggers
    raw = mne.io.RawArray(np.vstack([data, stim]), info, first_samp=1234)
    marks = mne.Annotations(onsets[3] / 100, 0.1, "BAD_blink")
    if not triggers:
        marks.append(onsets / 100, 0, "7")
        marks.append((onsets + lags)[1:] / 100, 0, "9")
    raw.set_annotations(marks).save("a_raw.fif")
    pd.DataFrame({"n": range(N_TRIALS)}).to_csv("a.csv", index=False)

    status, _, errors = fit("a_raw.fif")
    assert status == 1 and "'7' (24), '9' (23)" in errors
    options = "--event", 7, "--response", 9, "--metadata", "a.csv", "--filter", "none", 20
    status, said, errors = fit("a_raw.fif", *options, *WINDOW)
    assert status == 0 and "VEOG from eeg to eog" in said and "low-pass 20 Hz" in said
    assert "1 of 24 trials were dropped: 'BAD_blink'" in errors
    found = read_tsv("out/a_trivial_trials.tsv")
    assert found["n"].tolist() == [0, 1, 2, *range(4, N_TRIALS)]
    assert_allclose(found["rt"], [np.nan, *lags[found["n"][1:]] / 100], atol=1e-4)
    assert_allclose(found["trivial_latency"], truth.metadata["p3_latency"][found["n"]], atol=0.025)


def test_recorded_latency_follows_reaction_time(fit, no_figures, recordings):
    path = recordings / "eeglab/eeglab_data.set"
    status, said, _ = fit(path, "--event", "square", "--response", "rt")
    assert status == 0 and "EOG1 from eeg to eog" in said and "high-pass 0.1 Hz" in said
    found = read_tsv("out/eeglab_data_trivial_trials.tsv")
    assert (len(found), found["rt"].count()) == (80, 74)
    assert 0.3 < found["trivial_latency"].mean() < 0.5
    assert found["trivial_latency"].corr(found["rt"], method="spearman") > 0.4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing-epo.fif", "no such file"),
        ("junk-epo.fif", "neither Raw nor Epochs"),
        ("a-ave.fif", "no single trials"),
        ("a-epo.fif a-epo.fif", "given twice"),
        ("a-epo.fif --tmin 200 --tmax 600", "milliseconds"),
        ("a-epo.fif --tmin soon", "invalid number"),
        ("a-epo.fif --set colour=red", "takes no colour"),
        ("a-epo.fif --set max_iter", "KEY=VALUE"),
        ("a-epo.fif --estimator erpsub --forward a-fwd.fif", "takes no forward"),
        ("a-epo.fif --forward junk-epo.fif", "no forward solution"),
        ("a-epo.fif --event target", "no event 'target'"),
        ("a-epo.fif --response rt", "neither an event nor a column"),
        ("a-epo.fif --metadata short.csv", "has 2 rows .* 24 trials"),
        ("a-epo.fif junk-epo.fif --metadata short.csv", "same table"),
    ],
)
def test_user_errors_give_one_line_and_no_files(fit, arguments, message):
    save_epochs("a-epo.fif")
    simulate(0)[0].average().save("a-ave.fif")
    Path("junk-epo.fif").write_text("not FIF")
    Path("short.csv").write_text("rt\n0.4\n0.5\n")
    status, _, errors = fit(*arguments.split())
    assert status and re.fullmatch(f"error: .*{message}.*\n", errors)
    assert not Path("out").exists()


def test_study_survives_a_bad_file_and_equal_names(fit, no_figures):
    paths = [save_epochs(f"sub-{k}/x-epo.fif", k) for k in range(3)]
    for k in range(3):
        pd.DataFrame({"code": [f"00{k}"] * N_TRIALS}).to_csv(f"sub-{k}.csv", index=False)
    Path(paths[1]).write_text("damaged")
    options = "--metadata", "{subject}.csv"
    status, said, errors = fit(*paths, *options)
    assert status == 1 and "2 of 3 files done" in said and "sub-1" in errors
    assert read_tsv("out/study_trivial_trials.tsv")["recording"].nunique() == 2

    save_epochs(paths[1], 1)
    status, said, _ = fit("sub-*/x-epo.fif", *options)
    assert status == 0 and said.count("skipped") == 2
    combined = pd.read_csv("out/study_trivial_trials.tsv", sep="\t", dtype={"code": str})
    for k, (label, rows) in enumerate(combined.groupby("recording")):
        assert (label, set(rows["code"])) == (f"sub-{k}_x", {f"00{k}"})
        assert_allclose(rows["trivial_delay"], simulate(k)[1].metadata["p3_delay"], atol=0.025)

    before = snapshot()
    assert "skipped" in fit(paths[2], *options)[1]
    assert "holds other recordings" in fit(*paths[:2], *options)[2]
    assert snapshot() == before


def test_processes_and_dask_give_the_serial_result(fit, no_figures, monkeypatch):
    def run_in_worker(one, stage):
        one.lines.append(f"process {os.getpid()}.")
        with mock.patch.object(results, "add_section"):
            return job.Job.run(one, stage)  # which is the real one there

    distributed = pytest.importorskip("distributed")
    paths = [save_epochs(f"{k}-epo.fif", k) for k in range(2)]
    assert fit(*paths, *WINDOW, out="serial")[0] == 0
    monkeypatch.setattr(job.Job, "run", run_in_worker)
    outcomes = {"processes": fit(*paths, *WINDOW, "--n-jobs", 2, out="processes")}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
    ) as cluster:
        outcomes["dask"] = fit(
            *paths, *WINDOW, "--scheduler", cluster.scheduler_address, out="dask"
        )
    serial = read_tsv("serial/study_trivial_trials.tsv")
    for out, (status, said, _) in outcomes.items():
        assert status == 0 and said.count("process ") == 2 and f"process {os.getpid()}." not in said
        assert_frame_equal(read_tsv(f"{out}/study_trivial_trials.tsv"), serial, atol=1e-8)


def test_silent_scheduler_gives_one_line(fit, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(study, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, errors = fit(save_epochs("a-epo.fif"), "--scheduler", address)
    assert status == 1 and re.fullmatch("error: No Dask scheduler answers .*\n", errors)
