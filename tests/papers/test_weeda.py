"""The published SWALE's numerics against the paper's Kronecker form."""

import kronecker
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kronecker import two_peaks
from numpy.testing import assert_allclose
from scipy.signal import detrend

from mne_trialvar._papers import weeda


@given(n_samples=st.integers(30, 3000), count=st.integers(1, 20))
def test_polynomials_are_orthonormal_with_exact_derivatives(n_samples, count):
    values, slopes = weeda.polynomials(n_samples, count)
    assert_allclose(values.T @ values, np.eye(count), atol=1e-12)
    known, known_slopes = kronecker.legendre(n_samples, count)
    assert_allclose(values @ (values.T @ known), known, atol=1e-9)
    assert_allclose(slopes @ (values.T @ known), known_slopes, atol=1e-7)


@given(seed=st.integers(0, 999), trends=st.booleans())
def test_the_residual_never_rises(seed, trends):
    traces = weeda.Traces.of(two_peaks(True, seed, noise=1.0)[0], slice(10, 80), trends)
    fit = weeda.alternate(traces, weeda.polynomials(70, 12), 30, 0.0)
    assert (np.diff(fit.rss) <= 1e-9 * fit.rss[0]).all()
    assert fit.weights[:, 0].mean() == pytest.approx(1)


@pytest.mark.parametrize("trends", [False, True])
def test_the_split_is_the_best_of_all_between_the_peaks(trends):
    data = two_peaks(True)[0]
    clean = detrend if trends else np.asarray
    traces = weeda.Traces.of(data, slice(0, 90), trends)
    shape = np.stack([data.mean(axis=0), np.gradient(data.mean(axis=0))])
    first, last = shape[0].argmax(), shape[0].argmin()
    literal = {}
    for cut in range(first + 1, last + 1):
        early = np.arange(90) < cut
        pieces = clean(np.vstack([shape * early, shape * ~early]))
        literal[cut] = kronecker.trial_weights(clean(data), pieces)
    edges = weeda.split_again(traces, shape, np.array([0, 90]), np.array([first, last]))
    assert edges[1] == min(literal, key=lambda cut: literal[cut][1])
    weights, explained = weeda.trial_weights(traces, shape, edges[None])
    assert_allclose(weights.reshape(24, 4).T, literal[edges[1]][0], atol=1e-9)
    assert traces.unexplained(explained[0]) == pytest.approx(literal[edges[1]][1])
