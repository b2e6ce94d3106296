"""Codes for a missing response are told from times."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import RT, make_epochs

from mne_trialvar import CommonWaveformEstimator, Component
from mne_trialvar._input.misses import find_misses

SPAN = -0.3, 1.0


@given(
    st.integers(0, 1000),
    st.sampled_from([0, -1, -99, 99, 999, 9999, -9999, 9.999, 65535]),
    st.floats(0.02, 0.7),
)
def test_codes_among_response_times_are_found(seed, code, share):
    rng = np.random.default_rng(seed)
    times, missed = 0.2 + rng.lognormal(-1.2, 0.5, 60).round(3), rng.random(60) < share
    assert find_misses(np.where(missed, code, times), SPAN).tolist() == missed.tolist()


@pytest.mark.parametrize(
    "times",
    [
        np.linspace(-1, 1, 21),
        np.linspace(0, 0.5, 30),
        [0, 0.2, 0.4] * 5,
        [0] * 5,
        [0.5, 1, 2, np.nan],
    ],
)
def test_true_zeros_and_negative_times_stay(times):
    assert not find_misses(np.array(times, float), SPAN).any()


def test_a_code_for_a_miss_is_a_trial_without_the_event():
    epochs = make_epochs()
    epochs.metadata = pd.DataFrame({"rt": [-1, *RT[1:]]})
    with pytest.warns(RuntimeWarning) as caught:
        fit = CommonWaveformEstimator([Component("r", locked_to="rt")]).fit(epochs)
    assert sum("'rt' holds -1 in 1 of 16" in str(one.message) for one in caught) == 1
    assert list(fit.metadata_["r_delay"].isna()) == [True] + [False] * 15
