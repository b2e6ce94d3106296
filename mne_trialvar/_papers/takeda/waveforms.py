"""Common waveform estimation with the delays given (Takeda et al. 2010, Eqs. 2 to 5 and 11).

Spectra leave out zero frequency, where no waveform can be told from another (Eq. 5). Delays are in
samples and shift circularly; NaN marks a trial that lacks the component.
"""

import numpy as np
from scipy.fft import irfft, rfft

from ..._numerics.arrays import Array, blocks

# A direction of E^H E this much weaker than the strongest holds only rounding error.
SINGULAR = 1e-10
_MAX_ALTERNATIONS, _SETTLED = 200, 1e-9


def to_spectra(data: Array) -> Array:
    """(frequency, row, channel) spectra of (row, channel, time) data."""
    spectra = np.empty((data.shape[2] // 2, *data.shape[:2]), complex)
    for block in blocks(data):
        spectra[:, block] = np.moveaxis(rfft(data[block])[..., 1:], 2, 0)
    return spectra


def to_times(spectra: Array, n_times: int) -> Array:
    """The inverse of ``to_spectra``, with a mean of zero."""
    return irfft(np.pad(np.moveaxis(spectra, 0, 2), ((0, 0), (0, 0), (1, 0))), n_times)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of the last two axes, which the paper prints as a plain one."""
    return matrices.conj().swapaxes(-1, -2)


def phase_factors(delays: Array, n_times: int) -> Array:
    """E of Eq. 3, (frequency, *delays.shape); zero where a delay is NaN."""
    angles = 2 * np.pi / n_times * np.arange(1, n_times // 2 + 1)
    factors = np.exp(-1j * np.multiply.outer(angles, np.nan_to_num(delays))) * np.isfinite(delays)
    if n_times % 2 == 0:  # real data have no phase at the Nyquist frequency
        factors[-1] = factors[-1].real
    return factors


def solve_waveforms(gram: Array, cross: Array) -> Array:
    """Eq. 5 from E^H E and E^H Y. What the delays cannot separate is shared equally."""
    return np.linalg.pinv(gram, SINGULAR, hermitian=True) @ cross


def solve_low_rank(
    gram: Array, cross: Array, rank: int, channel_weights: Array, frequency_weights: Array
) -> Array:
    """Eq. 11 by alternating least squares: ``rank`` time courses and topographies per component.

    ``gram`` is (frequency, component, component), and ``cross`` and the result are (frequency,
    component, channel). Channels of zero weight get a topography but have no say in the courses.
    """
    n_components = gram.shape[1]
    weighted = cross * np.sqrt(channel_weights)
    rank = min(rank, int(np.count_nonzero(channel_weights)))
    # The start is the aligned averages' leading patterns, which nothing ill-conditioned inflates.
    scatter = np.einsum(
        "f,fkc,fkd->kcd", frequency_weights, weighted, weighted.conj(), optimize=True
    )
    patterns = np.linalg.eigh(scatter.real)[1][..., -rank:].swapaxes(1, 2)
    patterns = patterns.reshape(n_components * rank, -1)
    owner = np.repeat(np.arange(n_components), rank)
    gram, cross, weighted = gram[:, owner][:, :, owner], cross[:, owner], weighted[:, owner]
    explained = 0.0
    for _ in range(_MAX_ALTERNATIONS):
        seen = np.einsum("fjc,jc->fj", weighted, patterns)[..., None]
        courses = solve_waveforms(gram * (patterns @ patterns.T), seen)[..., 0]
        pull = frequency_weights[:, None] * courses.conj()
        energy = np.einsum("fi,fij,fj->ij", pull, gram, courses).real
        match = np.einsum("fj,fjc->jc", pull, cross).real
        topographies = solve_waveforms(energy, match)
        before, explained = explained, float(((topographies * match) @ channel_weights).sum())
        if explained - before <= _SETTLED * explained:
            break
        patterns = (topographies * np.sqrt(channel_weights)).reshape(n_components, rank, -1)
        patterns = np.linalg.qr(patterns.swapaxes(1, 2))[0].swapaxes(1, 2).reshape(len(owner), -1)
    sources = courses[..., None] * topographies
    return sources.reshape(len(gram), n_components, rank, -1).sum(axis=2)


def fit_gains(matches: Array, overlaps: Array, factors: Array) -> Array:
    """Least-squares (trial, component) sizes of the shifted waveforms; one where undetermined.

    ``matches`` is Y S^H, ``overlaps`` is S S^H and ``factors`` is E, each per frequency.
    """
    normal = np.einsum("fnj,fjk,fnk->njk", factors, overlaps, factors.conj()).real
    excess = np.einsum("fnk,fnk->nk", matches, factors.conj()).real - normal.sum(axis=2)
    return 1 + solve_waveforms(normal, excess[..., None])[..., 0]


def average_shifted(waveform: Array, delays: Array, gains: Array, period: int) -> Array:
    """Mean over trials of a (channel, time) waveform, shifted around a circle of ``period``."""
    gains = np.where(np.isfinite(delays), gains, 0.0)
    transfer = np.r_[gains.sum(), phase_factors(delays, period) @ gains] / len(delays)
    return irfft(rfft(waveform, period) * transfer, period)


def distinctness(delays: Array, waveform: Array) -> float:
    """The share of a (channel, time) waveform that (trial, 2) delays let one assign to either.

    At each frequency this is one less the squared cosine between the two columns of E, and its
    inverse is the factor by which separating them raises the variance of Eq. 5.
    """
    first, second = np.moveaxis(phase_factors(delays, waveform.shape[1])[:-1], 2, 0)
    counts = np.isfinite(delays).sum(axis=0)
    alike = np.abs((first.conj() * second).sum(axis=1)) ** 2 / counts.prod()
    power = (np.abs(to_spectra(waveform[None])[:-1, 0]) ** 2).sum(axis=1)
    return float(1 - np.average(alike, weights=power)) if power.any() else 1.0
