"""Requests that would exhaust the machine are refused at once."""

import mne
import numpy as np
import pytest
from labs import make_epochs

from mne_trialvar import SWALE, CommonWaveformEstimator, TriViAL, WeightedAverager
from mne_trialvar._numerics import memory


@pytest.mark.parametrize("kind", [CommonWaveformEstimator, SWALE])
@pytest.mark.parametrize("method", ["extended", "published"])
def test_number_of_components(kind, method):
    with pytest.raises(ValueError, match=r"n_components is 21, but at most 20"):
        kind(n_components=21, method=method).fit(make_epochs())
    with pytest.raises(ValueError, match=r"at most 5 .* 11 samples"):
        kind(tmin=0.3, tmax=0.4, n_components=6, method=method).fit(make_epochs())


@pytest.mark.parametrize(
    "estimator",
    [
        TriViAL(),
        TriViAL(temporal_basis=np.eye(5000, 200)),
        CommonWaveformEstimator(),
        SWALE(n_components=2),
    ],
)
def test_published_methods_ask_for_their_memory_first(estimator, monkeypatch):
    data = np.random.default_rng(0).normal(size=(6, 2, 5000))
    epochs = mne.EpochsArray(data, mne.create_info(2, 1000.0, "eeg"))
    monkeypatch.setattr(memory, "available_memory", lambda: 10**8)
    with pytest.raises(MemoryError, match=r"needs about .* but 0.1 GB"):
        estimator.set_params(method="published").fit(epochs)


def test_a_lack_of_memory_that_was_not_foreseen_gets_a_remedy(monkeypatch):
    monkeypatch.setattr(WeightedAverager, "_fit", lambda *_, **__: np.empty(2**57))
    with pytest.raises(MemoryError, match=r"more memory than is available\. Use epochs\.resample"):
        WeightedAverager().fit(make_epochs())
