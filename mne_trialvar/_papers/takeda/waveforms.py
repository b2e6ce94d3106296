"""Common waveform estimation with the delays given (Takeda et al. 2010, Eqs. 2 to 5 and 11).

Spectra leave out zero frequency, where no waveform can be told from another (Eq. 5). Delays are in
samples and shift circularly; NaN marks a trial that lacks the component. The paper's transpose is
the conjugate one.
"""

import numpy as np
from scipy.fft import irfft, rfft

from ..._numerics.arrays import Array
from ..linalg import adjoint, pseudo_inverse

_MAX_ALTERNATIONS = 200
_ALTERNATION_TOL = 1e-9


def to_spectra(data: Array) -> Array:
    """Transform (row, channel, time) data into (frequency, row, channel) spectra."""
    return np.moveaxis(rfft(data), 2, 0)[1:].copy()


def to_times(spectra: Array, n_times: int) -> Array:
    """Invert ``to_spectra``, with a mean of zero."""
    return irfft(np.moveaxis(np.insert(spectra, 0, 0, axis=0), 0, 2), n_times)


def phase_factors(delays: Array, n_times: int) -> Array:
    """Return E of Eq. 3, (frequency, *delays.shape); zero where a delay is NaN."""
    angles = 2 * np.pi / n_times * np.arange(1, n_times // 2 + 1)
    factors = np.exp(-1j * np.multiply.outer(angles, np.nan_to_num(delays))) * np.isfinite(delays)
    if n_times % 2 == 0:  # real data have no phase at the Nyquist frequency
        factors[-1] = factors[-1].real
    return factors


def lag_factors(reach: int, n_times: int) -> Array:
    """Tabulate the (frequency, lag) phase factors within ``reach``, with the lag as the index."""
    return phase_factors(np.r_[: reach + 1, -reach:0], n_times)


def shift_filters(delays: Array, period: int) -> Array:
    """Return the (trial, frequency) filters of (trial,) delays, with zero frequency."""
    return np.c_[np.isfinite(delays), phase_factors(delays, period).T]


def apply_filters(waveform: Array, filters: Array, period: int) -> Array:
    """Shift a (channel, time) waveform circularly by (..., frequency) ``shift_filters``."""
    return irfft(rfft(waveform, period) * filters[..., None, :], period)


def solve_low_rank(
    gram: Array, cross: Array, rank: int, channel_weights: Array, frequency_weights: Array
) -> Array:
    """Solve Eq. 11 by alternating least squares: ``rank`` courses and topographies per component.

    ``gram`` is (frequency, component, component), and ``cross`` and the result are (frequency,
    component, channel). Channels of zero weight get a topography but do not affect the courses.
    """
    n_frequencies, n_components, n_channels = cross.shape
    root = np.sqrt(channel_weights)
    rank = min(rank, int(np.count_nonzero(root)))
    # The start is the aligned averages' leading patterns, which nothing ill-conditioned inflates.
    rows = (cross * root).swapaxes(0, 1)
    columns = np.linalg.eigh((adjoint(rows) * frequency_weights @ rows).real)[1][..., -rank:]
    owner = np.repeat(range(n_components), rank)
    gram = gram[:, owner][..., owner]
    cross = cross[:, owner]
    explained = 0.0
    for _ in range(_MAX_ALTERNATIONS):
        patterns = np.concatenate(columns, axis=1).T
        seen = np.einsum("fjc,jc->fj", cross, root * patterns)
        courses = np.einsum("fij,fj->fi", pseudo_inverse(gram * (patterns @ patterns.T)), seen)
        pull = frequency_weights[:, None] * courses.conj()
        energy = np.einsum("fi,fij,fj->ij", pull, gram, courses).real
        match = np.einsum("fj,fjc->jc", pull, cross).real
        topographies = pseudo_inverse(energy) @ match
        before = explained
        explained = np.vdot(topographies, match * channel_weights)
        if explained - before <= _ALTERNATION_TOL * explained:
            break
        columns = np.linalg.qr(adjoint((topographies * root).reshape(-1, rank, n_channels)))[0]
    sources = courses[..., None] * topographies
    return sources.reshape(n_frequencies, -1, rank, n_channels).sum(axis=2)


def fit_gains(matches: Array, overlaps: Array, factors: Array) -> Array:
    """Fit the (trial, component) least-squares gains of shifted waveforms; one if undetermined.

    ``matches`` is Y S^H, ``overlaps`` is S S^H and ``factors`` is E, each per frequency.
    """
    normal = np.einsum("fnj,fjk,fnk->njk", factors, overlaps, factors.conj()).real
    excess = np.einsum("fnk,fnk->nk", matches, factors.conj()).real - normal.sum(axis=2)
    return 1 + np.einsum("njk,nk->nj", pseudo_inverse(normal), excess)


def separable_share(delays: Array, waveform: Array) -> float:
    """Compute the share of a (channel, time) waveform that (2, trial) delays assign to either.

    At each frequency this is one less the squared cosine between the two columns of E, and its
    inverse is the factor by which separating them raises the variance of Eq. 5.
    """
    products = phase_factors(delays[1] - delays[0], waveform.shape[1])[:-1].sum(axis=1)
    cosines = np.abs(products) ** 2 / np.isfinite(delays).sum(axis=1).prod()
    power = (np.abs(rfft(waveform)[:, 1:-1]) ** 2).sum(axis=0)
    return 1 - np.average(cosines, weights=power) if power.any() else 1.0
