"""The command's groups and saved fits."""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from labs import ONSETS, make_raw
from numpy.testing import assert_allclose
from studies import p3, person

from mne_trialvar import GroupEstimator, compare_conditions, read_estimator
from mne_trialvar._cli import main, results
from mne_trialvar.io._names import subject_of
from mne_trialvar.io._tables.participants import read_participants

WINDOW = "--tmin 0.2 --tmax 0.6 --max-shift 0.12 --name p3".split()
PARTICIPANTS = "participant_id\tkind\nsub-04\tb\nsub-03\ta\nsub-02\tb\nsub-01\ta\nsub-09\tn/a\n"


def table(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs it in an empty folder, without figures; returns the status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "add_section", lambda *_, **__: None)
    return lambda *arguments: (main(list(map(str, arguments))), "".join(capsys.readouterr()))


@pytest.fixture
def study(command):
    """Four people, of whom the first has two runs."""
    found = {f"sub-0{k}": person(k, slowing=0.05).epochs for k in range(1, 5)}
    runs = {f"{name}_run-1": epochs for name, epochs in found.items()}
    runs |= {"sub-01_run-1": found["sub-01"][:12], "sub-01_run-2": found["sub-01"][12:]}
    for name, epochs in runs.items():
        epochs.save(f"{name}_epo.fif", fmt="double")
    Path("participants.tsv").write_text(PARTICIPANTS)
    return found


def test_a_group_gives_the_python_result(command, study):
    arguments = "fit", "sub-*_epo.fif", "--out", "out", "--group", *WINDOW
    arguments += "--participants", "participants.tsv", "--compare", "task + kind"
    status, said = command(*arguments)
    assert status == 0 and "4 people" in said and "p3 amplitude, kind (b - a)" in said
    endings = "ave.fif cells.tsv cells_ave.fif conventional.tsv effects.tsv fit-trialvar.h5"
    endings += " measures.json measures.tsv report.html subjects.tsv trials.json trials.tsv"
    assert sorted(file.name for file in Path("out").glob("[!.]*")) == [
        f"group_p3_{ending}" for ending in endings.split()
    ]
    group, people = GroupEstimator(p3()).fit(study), table("out/group_p3_subjects.tsv")
    assert list(people.subject) == list(study) and list(people.kind) == list("abab")
    assert_allclose(people.p3_latency, group.subjects_.p3_latency, atol=1e-6)
    trials = table("out/group_p3_trials.tsv")
    assert_allclose(trials.p3_latency, group.metadata_.p3_latency, atol=1e-6)
    assert list(trials.recording[11:13]) == ["sub-01_run-1", "sub-01_run-2"]
    assert list(json.loads(Path("out/group_p3_trials.json").read_text())["columns"]) == list(trials)
    effects = compare_conditions(
        group, study, "task + kind", participants=table("participants.tsv")
    )
    assert_allclose(table("out/group_p3_effects.tsv").difference, effects.difference, rtol=1e-3)
    assert_allclose(mne.read_evokeds("out/group_p3_ave.fif")[0].data, group.evoked_.data, atol=1e-9)

    assert "skipped" in command(*arguments)[1]
    Path("participants.tsv").write_text(PARTICIPANTS.replace("\tb", "\tc"))
    assert "holds a result of other input files" in command(*arguments)[1]

    person(30).epochs.save("sub-02_later_epo.fif")
    person(31).epochs.save("sub-07_epo.fif")
    status, said = command(
        "apply", "out/group_p3_fit-trialvar.h5", "sub-02_later_epo.fif", "sub-07_epo.fif"
    )
    assert status == 1 and "has no sub-07" in said
    expected = group.estimators_["sub-02"].transform(person(30).epochs)[:, 0]
    assert_allclose(table("out/sub-02_later_applied_trials.tsv").p3_latency, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sub-01*", "--group"], "at least 2 people, but the study has 1"),
        (["sub-*", "--group", "--compare", "kind"], "names 'kind', which is none"),
        (["sub-*", "broken_epo.fif", "--group"], "No group was fitted"),
        (["sub-*", "copy_epo.fif", "--group"], "would count twice"),
    ],
)
def test_a_bad_study_leaves_no_result(command, study, arguments, words):
    Path("broken_epo.fif").write_bytes(b"nothing")
    shutil.copy("sub-02_run-1_epo.fif", "copy_epo.fif")
    status, said = command("fit", *arguments, "--out", "out")
    assert status == 1 and words in said and not Path("out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--participants participants.tsv", "Add --group"),
        ("--quantities latency", "Add --compare"),
        ("--group --estimator erpsub", "need latencies"),
        ("--baseline -0.2", "takes the start and then the end"),
    ],
)
def test_options_that_do_not_go_together_are_misuse(command, options, words):
    status, said = command("fit", "a_epo.fif", *options.split(), "--out", "out")
    assert status == 2 and words in said and not Path("out").exists()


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
def test_people_are_found_in_any_table(tmp_path, text, outcome):
    (path := tmp_path / "people.csv").write_text(text)
    if isinstance(outcome, list):
        assert list(read_participants(path, ["sub-01", "sub-02"]).age) == outcome
    else:
        with pytest.raises(ValueError, match=outcome):
            read_participants(path, ["sub-01", "sub-02"])


def test_who_a_file_is_of():
    assert subject_of(Path("sub-7/ses-2/eeg/x_epo.fif"), "x") == "sub-7"
    assert subject_of(Path("anna_run2_epo.fif"), "anna_run2") == "anna"


def test_a_saved_fit_measures_raw_cut_as_its_own_trials_were(command):
    for name, seed in ("a", 0), ("b", 1):
        make_raw((ONSETS, "go"), seed=seed).save(f"{name}_raw.fif")
    cut = "--epoch", -0.2, 0.8, "--filter", 1, 20
    assert command("fit", "a_raw.fif", "--out", "out", *WINDOW, *cut, "--correct-overlap")[0] == 0
    fit = read_estimator(path := "out/a_p3_fit-trialvar.h5")
    assert fit.correct_overlap
    assert_allclose(table("out/a_p3_trials.tsv").p3_latency, fit.metadata_.p3_latency)
    status, said = command("apply", path, "b_raw.fif", "--out", "new")
    assert status == 0 and "warning" not in said
    epochs = mne.Epochs(
        mne.io.read_raw("b_raw.fif", preload=True).filter(1, 20), tmin=-0.2, tmax=0.8
    )
    found = table("new/b_applied_trials.tsv")[["p3_latency", "p3_amplitude"]]
    assert_allclose(found, fit.transform(epochs), atol=1e-5)
    assert np.allclose(
        mne.read_evokeds("new/b_applied_ave.fif")[0].data, fit.average(epochs).data, atol=1e-9
    )
    assert "skipped" in command("apply", path, "b_raw.fif", "--out", "new")[1]
    assert (
        "differ from the fitted ones in their high-pass"
        in command("apply", path, "b_raw.fif", "--filter", 0.5, 30)[1]
    )
    status, said = command("apply", "a_raw.fif", "b_raw.fif")
    assert status == 1 and "neither a fit" in said


def test_a_rerun_sees_that_two_peoples_files_were_swapped(command, study):
    arguments = "fit", "sub-0[23]*", "--out", "out", "--group", *WINDOW
    assert command(*arguments)[0] == 0
    one, other = sorted(Path().glob("sub-0[23]*"))
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    assert "other input files" in command(*arguments)[1]
