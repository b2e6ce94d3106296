"""WeightedAverager with the user's own weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import KINDS, N, make_epochs
from numpy.testing import assert_allclose

from mne_trialvar import WeightedAverager


@pytest.fixture(scope="module")
def epochs():
    epochs = make_epochs()
    epochs.metadata = pd.DataFrame({"kind": KINDS})
    return epochs


@given(st.lists(st.floats(1e-3, 1e3), min_size=N - 1, max_size=N - 1), st.booleans())
def test_each_condition_is_the_weighted_mean(epochs, weights, per_channel):
    weights = np.array([0, *weights])
    fit = WeightedAverager(by="kind", per_channel=per_channel).fit(epochs, sample_weight=weights)
    for kind, evoked in fit.evokeds_.items():
        own = weights[kind == KINDS]
        assert_allclose(evoked.data, np.average(epochs[kind].get_data(), 0, own), atol=1e-15)
        assert evoked.nave == pytest.approx(own.sum() ** 2 / (own**2).sum())
        assert_allclose(fit.transform(epochs[kind])[:, 0], own / own.mean())


def test_bad_weights_and_new_trials_are_refused(epochs):
    fit = WeightedAverager().fit(epochs, sample_weight=np.ones(N))
    for weights, message in ([1, 2], "shape"), ([-1] * N, "negative"), ([0] * N, "every trial"):
        with pytest.raises(ValueError, match=message):
            fit.fit(epochs, sample_weight=weights)
    assert_allclose(fit.transform(epochs), 1)
    with pytest.raises(ValueError, match="not among the fitted"):
        fit.transform(make_epochs(seed=1))
    assert fit.fit(epochs).transform(make_epochs(seed=1)).std() > 0
