"""Channels are known by their names."""

from labs import warns
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from studies import CHANNELS, p3, person

import mne_trialvar as tv


def test_channels_are_matched_whatever_their_case_and_order():
    study = {k: [person(k, n=8).epochs, person(k + 2, n=8).epochs] for k in range(2)}
    usual = tv.GroupEstimator(p3(roi=["Pz"])).fit(study)
    study[0][1] = study[0][1].reorder_channels(CHANNELS[::-1]).rename_channels(str.lower)
    study[1] = [run.rename_channels(str.upper) for run in study[1]]
    mixed = tv.GroupEstimator(p3(roi=["Pz"])).fit(study)
    assert_frame_equal(mixed.subjects_, usual.subjects_)
    assert_allclose(mixed.evoked_.data, usual.evoked_.data, atol=1e-12)
    assert_frame_equal(mixed.to_data_frame(study), usual.to_data_frame(study))
    study[0][1].drop_channels("oz")
    with warns("0: Not every run has channel 'Oz'"):
        tv.GroupEstimator(p3()).fit(study)


def test_an_eye_channel_typed_as_eeg_does_not_drive_the_fit():
    epochs = person(0).epochs.rename_channels({"Fz": "VEO"})
    epochs.get_data(copy=False)[:, CHANNELS.index("Fz")] *= 30
    alone = p3().fit(epochs.copy().drop_channels("VEO"))
    assert_frame_equal(p3().fit(epochs).metadata_, alone.metadata_)
