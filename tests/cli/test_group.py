"""The command fits a group as Python does."""

import json
import re
import shutil
from pathlib import Path

import mne
import pytest
from labs import read_tsv
from numpy.testing import assert_allclose
from studies import p3, person

from mne_trialvar import GroupEstimator, compare_conditions

WINDOW = "--tmin 0.2 --tmax 0.6 --max-shift 0.12 --name p3".split()
PARTICIPANTS = "participant_id\tkind\nsub-04\tb\nsub-03\ta\nsub-02\tb\nsub-01\ta\nsub-09\tn/a\n"


@pytest.fixture(scope="module")
def subjects_epochs():
    return {f"sub-0{k}": person(k, slowing=0.05).epochs for k in range(1, 5)}


@pytest.fixture
def study(command, subjects_epochs):
    """Four subjects in files, of whom the first has two runs."""
    runs = {f"{name}_run-1": epochs for name, epochs in subjects_epochs.items()}
    first = subjects_epochs["sub-01"]
    runs |= {"sub-01_run-1": first[:12], "sub-01_run-2": first[12:]}
    for name, epochs in runs.items():
        epochs.save(f"{name}_epo.fif", fmt="double")
    Path("participants.tsv").write_text(PARTICIPANTS)
    return subjects_epochs


def test_a_group_gives_the_python_result(command, study):
    arguments = "fit", "sub-*_epo.fif", "--out", "out", "--group", *WINDOW
    arguments += "--participants", "participants.tsv", "--compare", "task + kind"
    status, said = command(*arguments)
    assert (
        status == 0
        and re.search("4 (people|subjects)", said)
        and "p3 amplitude, kind (b - a)" in said
    )
    endings = "ave.fif cells.tsv cells_ave.fif conventional.tsv effects.tsv fit-trialvar.h5"
    endings += " measures.json measures.tsv report.html subjects.tsv trials.json trials.tsv"
    assert sorted(file.name for file in Path("out").glob("[!.]*")) == [
        f"group_p3_{ending}" for ending in endings.split()
    ]
    group, people = GroupEstimator(p3()).fit(study), read_tsv("out/group_p3_subjects.tsv")
    assert list(people.subject) == list(study) and list(people.kind) == list("abab")
    assert_allclose(people.p3_latency, group.subjects_.p3_latency, atol=1e-6)
    trials = read_tsv("out/group_p3_trials.tsv")
    assert_allclose(trials.p3_latency, group.metadata_.p3_latency, atol=1e-6)
    assert list(trials.recording[11:13]) == ["sub-01_run-1", "sub-01_run-2"]
    assert list(json.loads(Path("out/group_p3_trials.json").read_text())["columns"]) == list(trials)
    effects = compare_conditions(
        group, study, "task + kind", participants=read_tsv("participants.tsv")
    )
    assert_allclose(read_tsv("out/group_p3_effects.tsv").difference, effects.difference, rtol=1e-3)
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
    assert_allclose(read_tsv("out/sub-02_later_applied_trials.tsv").p3_latency, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sub-01*", "--group"], "but the study has 1"),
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


def test_a_subject_with_too_few_trials_has_no_rows(command, study):
    study["sub-02"][:3].save("sub-02_run-1_epo.fif", overwrite=True)
    status, said = command("fit", "sub-0[234]*", "--out", "out", "--group", *WINDOW)
    assert status == 0 and "too few trials: sub-02" in said
    trials = read_tsv("out/group_p3_trials.tsv")
    assert list(trials.subject) == ["sub-03"] * 24 + ["sub-04"] * 24
    assert list(trials.recording) == list(trials.subject + "_run-1")

    # A rerun sees that two subjects' files were swapped.
    one, other = sorted(Path().glob("sub-0[34]*"))
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    assert (
        "other input files" in command("fit", "sub-0[234]*", "--out", "out", "--group", *WINDOW)[1]
    )
