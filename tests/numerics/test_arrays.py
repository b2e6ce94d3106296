"""Whitening within the rank, and arrays that fits share."""

import weakref

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_trialvar._numerics.arrays import shared
from mne_trialvar._numerics.spatial import channel_covariance, make_whitener


@given(st.integers(0, 2**16), st.integers(1, 6))
def test_the_whitener_finds_the_rank_in_any_units(seed, rank):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(6, rank)))[0] * 10.0 ** rng.integers(-14, 2, (6, 1))
    data = mixing @ rng.normal(size=(5, rank, 40))
    cov = channel_covariance(data)
    assert_allclose(cov, np.mean([np.cov(trial, ddof=0) for trial in data], axis=0))
    whitener = make_whitener(cov)
    assert_allclose(whitener.filters @ cov @ whitener.filters.T, np.eye(rank), atol=1e-7)
    assert_allclose(whitener.patterns @ whitener.filters @ data, data, rtol=1e-5)


def test_only_equal_arrays_are_shared_and_only_while_they_are_in_use():
    one = shared(np.arange(6.0))
    assert shared(np.arange(6.0)) is one
    for other in np.arange(6.0).reshape(2, 3), np.arange(6.0).view(int), -np.arange(6.0):
        assert shared(other) is not one
        assert_array_equal(shared(other), other)
    kept = weakref.ref(one)
    del one
    assert kept() is None
