"""The ECM algorithm of Limpiti, Van Veen and Wakai (2010), for many spatial bases at once.

The data are whitened by their own covariance, which is also the scale of the Wishart prior. The
noise covariance of any fit is then the identity plus a term of low rank, so no step inverts a
matrix of the size of the array, and a fit without a response has the identity itself.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from .._numerics.arrays import Array, blocks
from .._numerics.spatial import Whitener, channel_covariance, make_whitener
from .placements import Placements, detrend

_PRIOR_WEIGHT = 1  # rho of Eq. 14
_START_VARIANCE = 0.25  # of the amplitudes, whose mean starts at one


@dataclass(frozen=True)
class Observed:
    """All that the fits of one data set share."""

    data: Array  # (direction, trial, span), whitened
    placements: Placements
    whitener: Whitener
    count: int  # JT + rho of Eq. 15

    @property
    def n_trials(self) -> int:
        """The number of trials."""
        return self.data.shape[1]

    def centred(self) -> Array:
        """(direction, trial, function) coefficients of the temporal basis at zero delay."""
        basis, reach = self.placements.basis, self.placements.reach
        return self.data[..., reach : reach + len(basis)] @ basis


def observe(data: Array, placements: Placements, rank: int | None = None) -> Observed:
    """Detrend and whiten (trial, channel, time) data."""
    scatter = sum(_scatter(data[block], placements) for block in blocks(data))
    n_samples = len(data) * (data.shape[2] - 2)  # offset and drift take two of each trial
    whitener = make_whitener(np.asarray(scatter) / n_samples, rank)
    whitened = placements.cut(data, whitener.filters)
    return Observed(whitened, placements, whitener, n_samples + _PRIOR_WEIGHT)


def _scatter(data: Array, placements: Placements) -> Array:
    """Eq. 17 for (trial, channel, time) data."""
    data = detrend(data)
    if placements.precision is None:
        return channel_covariance(data, centre=False) * data[:, 0].size
    return np.tensordot(data, placements.weigh(data), ([0, 2], [0, 2]))


@dataclass(frozen=True)
class Fits:
    """The parameters of several fits, and the posterior of their amplitudes. Axis 0 is the fit."""

    coef: Array  # (pattern, function): B, not normalised, as only its product with x matters
    mean: Array  # of the amplitudes' prior
    variance: Array
    place: Array  # (trial,) index of each trial's placement
    amplitude: Array  # (trial,) posterior mean, Eq. 13
    amplitude_variance: Array  # (trial,) inverse of Eq. 12
    filters: Array  # (pattern, direction): the basis times the inverse noise covariance
    factor: Array  # (2 * pattern, direction); the noise covariance is I + factor.T @ core @ factor
    core: Array
    log_likelihood: Array  # Eq. 24, less its value without a response

    def take(self, index: Array | list[int]) -> Self:
        """Some of the fits."""
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    def put(self, index: Array, other: Self) -> None:
        """Overwrite some of the fits."""
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)


def fit_ecm(
    observed: Observed, bases: Array, max_iter: int, tol: float
) -> tuple[Fits, Array, Array]:
    """Fit each of (fit, pattern, direction) bases, whose rows are orthonormal or zero.

    A fit stops once an iteration adds less than the share ``tol`` to its log-likelihood, which
    counts as at least one per trial. Returns the fits, the (fit, iteration) log-likelihood from
    the start on, and whether each converged.
    """
    fits = _start(observed, bases)
    history, active = [fits.log_likelihood.copy()], np.arange(len(bases))
    while len(active) and len(history) <= max_iter:
        old = fits.take(active)
        new = _maximise(
            observed, bases[active], old.coef, old.place, old.amplitude, old.amplitude_variance
        )
        fits.put(active, new)
        history.append(fits.log_likelihood.copy())
        size = np.maximum(new.log_likelihood, observed.n_trials)
        active = active[new.log_likelihood - old.log_likelihood > tol * size]
    return fits, np.transpose(history), ~np.isin(np.arange(len(bases)), active)


def _start(observed: Observed, bases: Array) -> Fits:
    """The constant-response fit (generalised least squares on the average), and its delays."""
    cross, inverse_energy = _moments(observed, None)
    filters = bases + bases @ cross @ _gain(observed, cross, inverse_energy) @ cross.T
    coef = _solve(filters @ bases.transpose(0, 2, 1), filters @ cross) @ inverse_energy
    ones = np.ones((len(bases), observed.n_trials))
    place = np.full(ones.shape, observed.placements.reach)
    return _maximise(observed, bases, coef, place, ones, 0 * ones, _START_VARIANCE)


def _maximise(
    observed: Observed,
    bases: Array,
    coef: Array,
    place: Array,
    amplitude: Array,
    amplitude_variance: Array,
    start_variance: float = 0.0,
) -> Fits:
    """One CM-step (Eqs. 15 to 23), and the E-step that follows it."""
    placements, flat = observed.placements, observed.data.reshape(len(observed.data), -1)
    n_fits, n_patterns, n_directions = bases.shape
    power = amplitude**2 + amplitude_variance
    energy = placements.energy(place, power)  # Eq. 19

    # Eq. 15, with the cross term of Eq. 18 already multiplied by the coefficients.
    models = placements.spread(coef, place, amplitude).reshape(n_fits * n_patterns, -1)
    factor = np.concatenate([bases, (models @ flat.T).reshape(bases.shape) / observed.count], 1)
    core = np.tile(np.kron([[0.0, -1.0], [-1.0, 0.0]], np.eye(n_patterns)), (n_fits, 1, 1))
    core[:, :n_patterns, :n_patterns] = coef @ energy @ coef.transpose(0, 2, 1) / observed.count
    inner = factor @ factor.transpose(0, 2, 1)
    reduced = np.eye(2 * n_patterns) + core @ inner  # has the covariance's eigenvalues, but for 1s
    inverse = np.linalg.inv(reduced)
    filters = bases - inner[:, :n_patterns] @ inverse @ core @ factor
    gram = filters @ bases.transpose(0, 2, 1)

    mean = amplitude.mean(axis=1)  # Eq. 16
    variance = amplitude.var(axis=1) + amplitude_variance.mean(axis=1) + start_variance  # Eq. 21
    filtered = (filters.reshape(-1, n_directions) @ flat).reshape(
        n_fits, n_patterns, *observed.data.shape[1:]
    )
    coef = _solve(gram, placements.gather(filtered, place, amplitude)) @ _invert(energy)  # Eq. 20

    # Eq. 23, with the sign of Eq. 22. The strength differs between placements only through the
    # epoch's edges and the trend.
    match, strength = placements.match(filtered, coef), strengths(placements, gram, coef)
    place = (amplitude[..., None] * match - power[..., None] * strength[:, None] / 2).argmax(axis=2)
    amplitude, amplitude_variance, evidence = posterior(
        np.take_along_axis(match, place[..., None], axis=2)[..., 0],
        np.take_along_axis(strength, place, axis=1),
        mean[:, None],
        variance[:, None],
    )
    misfit = np.linalg.slogdet(reduced)[1] + np.einsum("kii->k", inverse) - 2 * n_patterns
    total = evidence.sum(axis=1) - observed.count * misfit / 2
    return Fits(
        coef, mean, variance, place, amplitude, amplitude_variance, filters, factor, core, total
    )


def strengths(placements: Placements, gram: Array, coef: Array) -> Array:
    """The response's whitened energy at each placement, as (..., placement)."""
    return np.tensordot(
        coef.swapaxes(-1, -2) @ gram @ coef, placements.overlaps, ([-2, -1], [1, 2])
    )


def posterior(
    match: Array, strength: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """An amplitude's posterior mean and variance (Eqs. 12, 13), and the trial's part of Eq. 24."""
    surprise = match - mean * strength
    spread = variance / (1 + variance * strength)
    evidence = mean * (match + surprise) + spread * surprise**2 - np.log1p(variance * strength)
    return mean + spread * surprise, spread, evidence / 2


@dataclass(frozen=True)
class Bound:
    """The log-likelihood that any basis reaches with the delays and amplitudes of one fit.

    Waveform and noise covariance are then maximised in closed form, so this is a lower bound on
    the basis's own maximum.
    """

    cross: Array  # (direction, function)
    gain: Array  # (function, function)
    count: int
    divergence: float  # of the amplitudes' posterior from their prior

    def __call__(self, bases: Array) -> Array:
        """Evaluate (fit, pattern, direction) bases, whose rows are orthonormal or zero."""
        seen = bases @ self.cross
        ratio = np.eye(bases.shape[1]) + seen @ self.gain @ seen.transpose(0, 2, 1)
        return self.count * np.linalg.slogdet(ratio)[1] / 2 - self.divergence


def make_bound(observed: Observed, fit: Fits | None) -> Bound:
    """Take the trials' delays and amplitudes from one fit, or hold them constant."""
    cross, inverse_energy = _moments(observed, fit)
    divergence = 0.0
    if fit is not None:
        shrunk = fit.amplitude_variance / fit.variance
        moved = (fit.amplitude - fit.mean) ** 2 / fit.variance
        divergence = float((shrunk + moved - 1 - np.log(shrunk)).sum() / 2)
    return Bound(cross, _gain(observed, cross, inverse_energy), observed.count, divergence)


def _moments(observed: Observed, fit: Fits | None) -> tuple[Array, Array]:
    """Eq. 18 and the inverse of Eq. 19, for one fit or for a constant response."""
    placements = observed.placements
    if fit is None:
        energy = observed.n_trials * placements.overlaps[placements.reach]
        return observed.centred().sum(axis=1), _invert(energy)
    cross = placements.gather(observed.data[None], fit.place, fit.amplitude)
    energy = placements.energy(fit.place, fit.amplitude**2 + fit.amplitude_variance)
    return cross[0], _invert(energy[0])


def _gain(observed: Observed, cross: Array, inverse_energy: Array) -> Array:
    """``I + cross @ gain @ cross.T`` inverts the covariance left by a response of any pattern."""
    explained = inverse_energy @ cross.T @ cross
    return np.linalg.solve(observed.count * np.eye(len(explained)) - explained, inverse_energy)


def _solve(gram: Array, values: Array) -> Array:
    """Solve, with zero for the patterns that a basis lacks."""
    return np.linalg.solve(gram + np.eye(gram.shape[-1]) * (gram == 0), values)


def _invert(energy: Array) -> Array:
    """A function may have left the epoch in every trial; its coefficient is then zero."""
    return np.linalg.pinv(energy, 1e-10, hermitian=True)
