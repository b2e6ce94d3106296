"""Which frequencies the extended method works in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from p3 import P3, WINDOW, misses

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs
from mne_trialvar._model.frame import make_frame
from mne_trialvar._model.problem import Request
from mne_trialvar._model.start.preparation import _count_passed

HERTZ = np.arange(160) / 2
BRAIN = 1 / (1 + HERTZ)


def _bump(at, width):
    return np.exp(-0.5 * ((HERTZ - at) / width) ** 2)


def _count(fit):
    return fit._fitted.model.parameters.frame.cosines.shape[1]


@given(st.floats(15, 30), st.sampled_from([50, 60]), st.floats(0, 10))
def test_a_low_pass_edge_is_found_whatever_is_left_of_the_mains(edge, mains, size):
    power = BRAIN * np.where(edge > HERTZ, 1, 1e-5) + size * _bump(mains, 0.5)
    assert HERTZ[_count_passed(power)] == pytest.approx(edge, abs=0.5)


@given(st.floats(8, 12), st.floats(0, 100), st.sampled_from([50, 60]))
def test_neither_a_notch_nor_the_flank_of_a_rhythm_is_an_edge(alpha, size, mains):
    power = BRAIN * (1 + size * _bump(alpha, 0.7)) * np.where(abs(HERTZ - mains) < 2, 1e-5, 1)
    power += 0.3 * size * BRAIN * _bump(2 * alpha, 1.4)
    assert _count_passed(power) == len(power)


@pytest.mark.parametrize("width", [0.006, 0.009])
def test_a_sharp_peak_gets_the_bandwidth_that_keeps_its_height_and_a_broad_one_less(width):
    peak = SimulatedComponent(width=width, jitter=0.04, snr=2.5)
    epochs, truth = simulate_epochs(peak, sfreq=250.0, random_state=0)
    sharp = TriViAL(**WINDOW).fit(epochs)
    assert sharp.evoked_.data.max() == pytest.approx(truth.evokeds["p3"].data.max(), rel=0.1)
    assert misses(sharp, truth).std() < 0.001
    broad = TriViAL(**WINDOW).fit(simulate_epochs(P3, sfreq=250.0, random_state=0)[0])
    assert _count(broad) < _count(sharp) / 2


@given(st.integers(1, 400), st.floats(-20, 40), st.sampled_from([1.0, 2.5]))
def test_spectra_are_fourier_sums_even_of_signals_longer_than_the_period(length, first, spacing):
    frame = make_frame([Request(10, 40, 8.0)], np.zeros((1, 1)), 70, spacing)
    signals = np.random.default_rng(length).normal(size=(length, 2))
    samples = first - frame.segment.start + np.arange(length)
    expected = np.exp(-1j * np.outer(frame.omega, samples)) @ signals
    assert_allclose(frame.spectra(signals.T, first), expected.T, atol=1e-9)
