"""Input that would give a wrong number, or exhaust the machine, is refused at once."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import RT, make_epochs

from mne_trialvar import SWALE, CommonWaveformEstimator, Component, TriViAL, WeightedAverager
from mne_trialvar._input.misses import find_misses
from mne_trialvar._numerics import memory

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


def projected(seed):
    epochs = make_epochs()
    noise = mne.EvokedArray(np.random.default_rng(seed).normal(size=(4, 9)), epochs.info)
    return epochs.add_proj(mne.compute_proj_evoked(noise, n_eeg=1)).apply_proj()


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
    monkeypatch.setattr(WeightedAverager, "_fit", lambda *_: np.empty(2**57))
    with pytest.raises(MemoryError, match=r"more memory than is available\. Use epochs\.resample"):
        WeightedAverager().fit(make_epochs())
