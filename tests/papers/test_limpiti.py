"""The published TriViAL's numerics against a literal transcription of the paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orth, toeplitz
from scipy.signal.windows import dpss
from scipy.stats import multivariate_normal

from mne_trialvar._numerics.slepian import band_limited_basis
from mne_trialvar._numerics.spatial import make_whitener
from mne_trialvar._numerics.subspaces import whiten_bases
from mne_trialvar._papers.detection import is_detected
from mne_trialvar._papers.limpiti import Observed, fit_ecm, make_bound, observe
from mne_trialvar._papers.linalg import detrend
from mne_trialvar._papers.placements import (
    Placements,
    detrended_precision,
    identifiable_basis,
)


def draw(seed, size=1.0, n_trials=25, n_channels=5, n_times=30, start=9, gain_sd=0.4):
    """Trials of a bump in mixed noise, and two patterns of which the first is the bump's."""
    rng = np.random.default_rng(seed)
    patterns = rng.normal(size=(n_channels, 2))
    peaks = start + 5.5 + rng.integers(-3, 4, (n_trials, 1, 1))
    bumps = np.exp(-(((np.arange(n_times) - peaks) / 2.5) ** 2))
    noise = rng.normal(size=(n_channels,) * 2) @ rng.normal(size=(n_trials, n_channels, n_times))
    return noise + size * rng.normal(1, gain_sd, peaks.shape) * patterns[:, :1] * bumps, patterns


def placed(basis, start, n_times):
    """D of Eq. 1, less what lies outside the epoch."""
    return np.eye(n_times, len(basis), -start) @ basis


def literal_ecm(Y, U, C, n_iter):
    """Eqs. 12 to 24 in the paper's letters, after the constant-response start."""
    (J, _, T), rho = Y.shape, 1
    D = [placed(C, tau, T) for tau in range(T - len(C) + 1)]
    Ryy = sum(y @ y.T for y in Y)
    Lam = Ryy / (J * T)
    tau = np.full(J, len(D) // 2)
    Rxy = sum(y @ D[t] for y, t in zip(Y, tau, strict=True))
    Wi = inv(Ryy + Lam - Rxy @ Rxy.T / J)
    B = inv(U.T @ Wi @ U) @ U.T @ Wi @ Rxy / J
    x, gamma, history = np.ones(J), np.inf, []
    for k in range(n_iter + 1):
        Rxy = sum(xj * y @ D[t] for xj, y, t in zip(x, Y, tau, strict=True))
        Rxx = (x**2).sum() + J / gamma
        S = U @ B
        Rn = (Ryy - S @ Rxy.T - Rxy @ S.T + Lam + Rxx * S @ S.T) / (J * T + rho)
        Ri, mu = inv(Rn), x.mean()
        B = inv(Rxx * U.T @ Ri @ U) @ U.T @ Ri @ Rxy
        var = (x**2).mean() + 1 / gamma - mu**2 if k else 0.25
        norm = np.linalg.norm(B)
        B, mu, var = B / norm, mu * norm, var * norm**2
        S = U @ B
        tau = [np.argmax([x[j] * np.trace(Y[j].T @ Ri @ S @ d.T) for d in D]) for j in range(J)]
        energy = np.trace(S.T @ Ri @ S)
        total = -(J * T + rho) / 2 * slogdet(Rn)[1] - np.trace(Lam @ Ri) / 2
        total -= J / 2 * np.log(1 + var * energy)
        gamma = energy + 1 / var
        for j in range(J):
            G = Y[j] - mu * S @ D[tau[j]].T
            total += np.trace(G.T @ Ri @ S @ D[tau[j]].T) ** 2 / gamma / 2
            total -= np.trace(G.T @ Ri @ G) / 2
            x[j] = (np.trace((S @ D[tau[j]].T).T @ Ri @ Y[j]) + mu / var) / gamma
        history.append(total)
    null = -(J * T + rho) / 2 * (slogdet(Lam)[1] + len(Lam))
    return np.array(history) - null, tau, x[:, None, None] * S, Rn, 1 / gamma / x**2


def noise_cov(observed, fits):
    patterns, factor = observed.whitener.patterns, fits.factor[0]
    return patterns @ (np.eye(factor.shape[1]) + factor.T @ fits.core[0] @ factor) @ patterns.T


@pytest.mark.parametrize(("size", "gain_sd"), [(0.5, 0.4), (3.0, 0.4), (3.0, 1.5)])
def test_equals_the_papers_equations(size, gain_sd):
    """The paper has no drifts, and a basis without mean or slope is blind to them."""
    data, patterns = draw(0, size, gain_sd=gain_sd)
    basis = orth(detrend(band_limited_basis(12, 0.0, 0.15).T).T)
    expected, delays, responses, cov, variances = literal_ecm(data, orth(patterns), basis, 6)

    whitener = make_whitener(np.einsum("jat,jbt->ab", data, data) / data[:, 0].size)
    placements = Placements(basis, 9, 9, 30)
    whitened = (whitener.filters @ data).swapaxes(0, 1).copy()
    observed = Observed(whitened, placements, whitener, data[:, 0].size + 1)
    bases = whiten_bases(patterns.T[None], whitener.filters)
    fits, history, _ = fit_ecm(observed, bases, 6, -np.inf)

    assert_allclose(history[0], expected, rtol=1e-8)
    assert_array_equal(fits.place[0], delays)
    shape = whitener.patterns @ bases[0].T @ fits.coef[0]
    assert_allclose(fits.amplitude[0][:, None, None] * shape, responses, atol=1e-8)
    assert_allclose(noise_cov(observed, fits), cov, atol=1e-8)
    assert_allclose(fits.amplitude_variance[0] / fits.amplitude[0] ** 2, variances, rtol=1e-6)


@pytest.mark.parametrize("colour", [0, 0.8])
@pytest.mark.parametrize("start", [0, 4, 8])
def test_likelihood_is_the_normal_density_with_drifts_and_edges(start, colour):
    data, patterns = draw(1, 3.0, n_trials=12, n_channels=3, n_times=20, start=start)
    basis = band_limited_basis(12, 0.0, 0.15)
    over_time = toeplitz(colour ** np.arange(20))
    placements = Placements(basis, start, 3, 20, detrended_precision(over_time) if colour else None)
    observed = observe(data + 50 + np.arange(20), placements)
    bases = whiten_bases(patterns.T[None], observed.whitener.filters)
    fits, history, _ = fit_ecm(observed, bases, 5, -np.inf)
    assert np.diff(history).min() > -1e-9
    shape = observed.whitener.patterns @ bases[0].T @ fits.coef[0]
    rest = orth(detrend(np.eye(20)), 1e-9)
    scale = observed.whitener.patterns @ observed.whitener.patterns.T

    def density(shape, cov):
        total = -(slogdet(cov)[1] + np.trace(scale @ inv(cov))) / 2
        for trial, place in zip(data, fits.place[0], strict=True):
            s = (shape @ placed(basis, start + place - 3, 20).T @ rest).ravel()
            whole = np.kron(cov, rest.T @ over_time @ rest) + fits.variance[0] * np.outer(s, s)
            total += multivariate_normal(fits.mean[0] * s, whole).logpdf((trial @ rest).ravel())
        return total

    expected = density(shape, noise_cov(observed, fits)) - density(0 * shape, scale)
    assert fits.log_likelihood[0] == pytest.approx(expected, rel=1e-8)


@given(
    st.integers(0, 999), st.sampled_from([0, 0.5, 3, 100]), st.integers(0, 18), st.integers(0, 8)
)
def test_likelihood_never_falls_in_any_fit_of_a_batch(seed, size, start, reach):
    data, _ = draw(seed, size, start=start, gain_sd=0.8)
    observed = observe(data, Placements(band_limited_basis(12, 0.0, 0.15), start, reach, 30))
    patterns = np.random.default_rng(seed).normal(size=(4, 3, 5))
    patterns[1, 1:] = patterns[2] = 0
    bases = whiten_bases(patterns, observed.whitener.filters)
    history = fit_ecm(observed, bases, 15, 1e-4)[1]
    assert np.diff(history).min() > -1e-7 * max(1, abs(history).max())
    assert not history[2].any()
    alone = fit_ecm(observed, bases[1:2, :1], 15, 1e-4)[0]
    assert history[1, -1] == pytest.approx(alone.log_likelihood[0], rel=1e-6)


def test_bound_touches_the_fit_that_it_comes_from():
    data, patterns = draw(2, 2.0)
    observed = observe(data, Placements(band_limited_basis(12, 0.0, 0.15), 9, 4, 30))
    bases = whiten_bases(patterns.T[None], observed.whitener.filters)
    fits = fit_ecm(observed, bases, 2000, 1e-10)[0]
    assert make_bound(observed, fits)(bases) == pytest.approx(fits.log_likelihood, rel=1e-6)
    assert 0 < make_bound(observed, None)(bases)[0] < fits.log_likelihood[0]


def test_band_limited_basis():
    assert band_limited_basis(28, 1 / 520.8, 30 / 520.8).shape == (28, 5)  # as in section V-A
    basis = band_limited_basis(64, 0.0, 4 / 64)
    assert_allclose(abs(dpss(64, 4, basis.shape[1]) @ basis), np.eye(9), atol=1e-6)


def test_a_window_that_fills_the_epoch_keeps_bumps_and_loses_lines():
    basis = identifiable_basis(band_limited_basis(60, 0.0, 0.15), 0, 60)
    assert np.linalg.eigvalsh(Placements(basis, 0, 0, 60).overlaps[0]).min() > 0.01
    bump = np.exp(-(((np.arange(60) - 25) / 5) ** 2))
    assert_allclose(basis @ (basis.T @ bump), bump, atol=0.01)


def test_detection_keeps_its_level_in_slow_noise_and_finds_a_response():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(300, 30, 4, 6)) * np.geomspace(10, 1, 6)
    assert np.mean([is_detected(x) for x in noise]) < 0.05
    noise[..., 0, 3] += 5
    assert np.mean([is_detected(x) for x in noise]) > 0.95
