"""Trials that were preprocessed differently are found from their samples."""

import mne
import numpy as np
import pytest
from labs import make_epochs, warns
from studies import CHANNELS, epochs_of, p3, person

import mne_trialvar as tv
from mne_trialvar import WeightedAverager

CAP = [*CHANNELS, "F3", "F4", "P3", "P4"]
CHANGES = {
    "EEG reference": lambda e: e.set_eeg_reference(),
    "filtering": lambda e: e.filter(None, 8.0, method="iir"),
    "baseline": lambda e: e.apply_function(lambda x: x + 1e-2),
}


def without_header(epochs):
    """As a file from another program comes."""
    info = mne.create_info(epochs.ch_names, epochs.info["sfreq"], "eeg")
    return mne.EpochsArray(epochs.get_data(), info, tmin=epochs.tmin, metadata=epochs.metadata)


def trials(seed):
    return without_header(person(seed, channels=CAP, sfreq=128.0).epochs)


def projected(seed):
    epochs = make_epochs()
    noise = mne.EvokedArray(np.random.default_rng(seed).normal(size=(4, 9)), epochs.info)
    return epochs.add_proj(mne.compute_proj_evoked(noise, n_eeg=1)).apply_proj()


@pytest.fixture(scope="module")
def usual():
    return tv.WeightedAverager().fit(trials(0))


@pytest.mark.parametrize("what", CHANGES)
def test_other_preparation_shows_in_the_data(usual, what):
    other = without_header(CHANGES[what](trials(1)))
    with warns(f"differ from the fitted ones in their .*{what}"):
        usual.transform(other)
    with warns(f"Item 1 of X differs from the first in its .*{what}"):
        tv.WeightedAverager().fit([trials(0), other])


def test_a_subject_who_was_prepared_otherwise_is_named():
    study = {k: trials(k)[:8] for k in range(3)}
    for change in CHANGES.values():
        study[1] = without_header(change(study[1]))
    with pytest.warns(RuntimeWarning) as caught:
        tv.GroupEstimator(p3()).fit(study)
    for what in CHANGES:
        assert any(f"{what} of 1 differs" in str(one.message) for one in caught)


def test_two_custom_references_differ():
    one, other = (trials(k).set_eeg_reference(ref) for k, ref in enumerate([["Fz"], ["C3", "C4"]]))
    with pytest.warns(RuntimeWarning, match="EEG reference"):
        tv.WeightedAverager().fit([one, other])


def test_projectors_are_compared_by_what_they_remove():
    fitted = WeightedAverager().fit([projected(0)[:8], projected(0)[8:]])
    with pytest.raises(ValueError, match=r"Item 1 .* applied projectors"):
        fitted.transform([projected(0), projected(1)])
    with pytest.raises(ValueError, match=r"projectors .* not to both"):
        fitted.transform(projected(1))
    with pytest.warns(RuntimeWarning, match="Item 1 .* EEG reference"):
        WeightedAverager().fit([make_epochs()[:8], make_epochs()[8:].set_eeg_reference()])


def test_compensation_grades_are_compared():
    plain, third = make_epochs(types="mag"), make_epochs(types="mag")
    for channel in third.info["chs"]:
        channel["coil_type"] = int(channel["coil_type"]) + (3 << 16)
    with pytest.raises(ValueError, match="compensation grade"):
        WeightedAverager().fit([plain, third])
    with pytest.raises(ValueError, match="compensation grade 3"):
        WeightedAverager().fit(plain).transform(third)


def test_zeroed_channels_are_named():
    epochs = trials(0)
    fit = p3().fit(epochs)
    epochs.get_data(copy=False)[:3, 2] = 0
    for call in p3().fit, fit.transform:
        with pytest.warns(RuntimeWarning, match="In 3 of 24 trials .* flat .*'Cz'"):
            call(epochs)


def test_a_subjects_warning_reaches_the_tests_of_an_unfitted_group():
    study = epochs_of({k: person(k) for k in range(2)})
    study[1].get_data(copy=False)[:2, 0] = 0
    with pytest.warns(RuntimeWarning, match="Of 1: In 2 of 24 trials"):
        tv.compare_conditions(tv.GroupEstimator(p3()), study, "task")
