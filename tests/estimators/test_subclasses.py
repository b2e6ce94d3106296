"""Users' subclasses in the statistics, and results that users have edited."""

import mne
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from planting import ODDBALL, PARIETAL, in_noise, jittered, named_p3, peaks

import mne_trialvar as tv


class Preset(tv.TriViAL):
    def __init__(self, tmax=0.6):
        super().__init__(tmin=0.2, tmax=tmax)


class Refitting(tv.TriViAL):
    def fit(self, X, y=None):
        return super().fit(X.copy().crop(0, 0.7))


@pytest.fixture(scope="module")
def epochs():
    target = np.arange(60) % 3 == 0
    return in_noise(np.where(target, 12, 2)[:, None, None] * PARIETAL * peaks(jittered(60)), target)


def test_a_subclass_with_fewer_arguments_is_measured_as_its_parent(epochs):
    parent = tv.TriViAL(tmin=0.2, tmax=0.6)
    found, expected = (
        tv.measure_conditions(e, epochs, verbose="error") for e in (Preset(), parent)
    )
    assert_frame_equal(found, expected)


def test_a_subclass_with_its_own_fit_is_refused_and_not_bypassed(epochs):
    with pytest.raises(TypeError, match="fit method of its own"):
        tv.measure_conditions(Refitting(), epochs)


def test_a_contrast_counts_its_trials_as_mne_does_and_ignores_edits_of_its_table(epochs):
    fit = named_p3(contrast=ODDBALL).fit(epochs)
    difference = mne.combine_evoked([epochs[one].average() for one in ODDBALL], [1, -1])
    assert fit.evoked_.nave == round(difference.nave)
    del fit.metadata_["p3_amplitude"]
    assert fit.transform(epochs).shape == (60, 3)
