"""Fractional shifts, against the shifted function itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from mne_trialvar._numerics.shifting import peak_position, shift


@given(st.floats(-25, 25))
def test_shift_moves_a_smooth_function_and_its_peak(lag):
    times = np.arange(100.0)
    moved = shift(norm.pdf(times, 50, 4), lag)
    assert_allclose(moved, norm.pdf(times, 50 + lag, 4), atol=2e-5)
    assert peak_position(moved) == pytest.approx(50 + lag, abs=0.02)


@given(st.integers(-30, 30), st.sampled_from(["zero", "edge"]))
def test_a_whole_shift_is_exact_and_does_not_wrap(lag, fill):
    values = np.arange(1.0, 21)
    padded = np.pad(values, 30, "edge" if fill == "edge" else "constant")
    assert np.array_equal(shift(values, lag, fill=fill), padded[30 - lag : 50 - lag])
