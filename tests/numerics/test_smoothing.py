"""Smoothing by FFT is SciPy's Gaussian filter."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from mne_trialvar._numerics.smoothing import smoothed


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.integers(2, 300),
    st.floats(0.1, 100),
    st.sampled_from([0, -1]),
    st.sampled_from(["nearest", "reflect"]),
)
def test_it_equals_scipy_at_any_width(length, sd, axis, mode):
    values = np.random.default_rng(length).normal(size=(length, 7))
    expected = gaussian_filter1d(values, sd, axis, mode=mode)
    assert_allclose(smoothed(values, sd, axis, mode), expected, atol=1e-12)
