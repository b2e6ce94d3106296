"""Studies that are read from paths."""

from pathlib import Path

import pytest

import mne_trialvar as tv


@pytest.mark.parametrize(
    "pattern",
    ["{drug}/{subject}_epo.fif", "x/{subject}-{drug}_epo.fif", "{subject}/*/{subject}_{drug}.fif"],
)
def test_a_path_says_which_of_its_parts_is_the_subject(pattern, tmp_path):
    for drug in "real", "sham":
        for subject in "S_1", "S_2":
            path = tmp_path / pattern.format(drug=drug, subject=subject).replace("*", "eeg")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    study = tv.io.read_study(tmp_path / pattern)
    found = {subject: [run.columns["drug"] for run in runs] for subject, runs in study.items()}
    assert found == {"S_1": ["real", "sham"], "S_2": ["real", "sham"]}


def test_a_path_that_fits_in_two_ways_or_none_is_refused(tmp_path):
    Path(tmp_path, "S_1_real_epo.fif").touch()
    with pytest.raises(ValueError, match=r"'subject': 'S',.* and as .*'subject': 'S_1'"):
        tv.io.read_study(tmp_path / "{subject}_{drug}_epo.fif")
    with pytest.raises(FileNotFoundError, match="no file"):
        tv.io.read_study(tmp_path / "{subject}_{drug}.set")
