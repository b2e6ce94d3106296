"""The ECM algorithm of Limpiti, Van Veen and Wakai (2010), for many spatial bases at once.

The data are whitened by their own covariance, which is also the scale of the Wishart prior. The
noise covariance of any fit is then the identity plus a term of low rank, so no step inverts a
matrix of the size of the array, and a fit without a response has the identity itself.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Array, blocks
from .._numerics.spatial import Whitener, make_whitener
from .linalg import adjoint, detrend, pseudo_inverse
from .placements import Placements

_PRIOR_WEIGHT = 1  # rho of Eq. 14
_START_VARIANCE = 0.25  # of the amplitudes, whose mean starts at one


class Observed(NamedTuple):
    """All that the fits of one data set share."""

    data: Array  # (direction, trial, span), whitened
    placements: Placements
    whitener: Whitener
    df: int  # JT + rho of Eq. 15

    def at_zero_delay(self) -> Array:
        """Return the (direction, trial, function) coefficients of the unshifted temporal basis."""
        basis, reach = self.placements.basis, self.placements.reach
        return self.data[..., reach : reach + len(basis)] @ basis


class Fits(NamedTuple):
    """The parameters of several fits. Axis 0 is the fit."""

    coef: Array  # (pattern, function): B, not normalised, as only its product with x matters
    place: Array  # (trial,) index of each trial's placement
    amplitude: Array  # (trial,) posterior mean, Eq. 13
    amplitude_variance: Array  # (trial,) the inverse of Eq. 12
    mean: Array  # of the amplitudes' prior
    variance: Array
    filters: Array  # (pattern, direction): the basis times the inverse noise covariance
    factor: Array  # (2 * pattern, direction); the noise covariance is I + factor.T @ core @ factor
    core: Array
    log_likelihood: Array  # Eq. 24, less its value without a response

    def take(self, index: Array | list[int] | int) -> "Fits":
        """Select some of the fits, or one."""
        return Fits(*(field[index] for field in self))


def observe(data: Array, placements: Placements, rank: int | None = None) -> Observed:
    """Detrend and whiten (trial, channel, time) data."""
    parts = (detrend(data[block]) for block in blocks(data))
    scatter: Any = sum(
        np.tensordot(part, placements.weigh(part), ((0, 2), (0, 2))) for part in parts
    )
    n_samples = len(data) * (data.shape[2] - 2)  # offset and drift take two of each trial
    whitener = make_whitener(scatter / n_samples, rank)
    whitened = placements.cut(data, whitener.filters)
    return Observed(whitened, placements, whitener, n_samples + _PRIOR_WEIGHT)


def fit_ecm(
    observed: Observed, bases: Array, max_iter: int, tol: float
) -> tuple[Fits, Array, Array]:
    """Fit each of (fit, pattern, direction) bases, whose rows are orthonormal or zero.

    A fit stops once an iteration adds less than the share ``tol`` to its log-likelihood, which
    counts as at least one per trial. Returns the fits, the (fit, iteration) log-likelihood from
    the start on, and whether each converged.
    """
    fits = _start(observed, bases)
    history = [fits.log_likelihood.copy()]
    active = np.ones(len(bases), bool)
    while active.any() and len(history) <= max_iter:
        old = fits.take(active)
        new = _maximise(
            observed, bases[active], old.coef, old.place, old.amplitude, old.amplitude_variance
        )
        for field, values in zip(fits, new, strict=True):
            field[active] = values
        history.append(fits.log_likelihood.copy())
        active &= history[-1] - history[-2] > tol * history[-1].clip(observed.data.shape[1])
    return fits, np.transpose(history), ~active


def _start(observed: Observed, bases: Array) -> Fits:
    """Fit a constant response by generalised least squares on the average, and find its delays."""
    cross, inverse_energy, core = _moments(observed, None)
    filters = bases + bases @ cross @ core @ cross.T
    coef = _solve(filters @ adjoint(bases), filters @ cross) @ inverse_energy
    ones = np.ones((len(bases), observed.data.shape[1]))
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
    """Take one CM-step (Eqs. 15 to 23), and the E-step that follows it."""
    data, placements, _, df = observed
    n_fits, n_patterns, n_directions = bases.shape
    flat = data.reshape(n_directions, -1)
    power = amplitude**2 + amplitude_variance
    energy = placements.energy(place, power)  # Eq. 19

    # Eq. 15, with the cross term of Eq. 18 already multiplied by the coefficients.
    models = placements.spread(coef, place, amplitude).reshape(n_fits * n_patterns, -1)
    factor = np.hstack([bases, (models @ flat.T).reshape(bases.shape) / df])
    core = np.tile(np.kron([[0.0, -1.0], [-1.0, 0.0]], np.eye(n_patterns)), (n_fits, 1, 1))
    core[:, :n_patterns, :n_patterns] = coef @ energy @ adjoint(coef) / df
    inner = factor @ adjoint(factor)
    reduced = np.eye(2 * n_patterns) + core @ inner  # has the covariance's eigenvalues, but for 1s
    inverse = np.linalg.inv(reduced)
    filters = bases - inner[:, :n_patterns] @ inverse @ core @ factor
    gram = filters @ adjoint(bases)

    mean = amplitude.mean(axis=1)  # Eq. 16
    variance = amplitude.var(axis=1) + amplitude_variance.mean(axis=1) + start_variance  # Eq. 21
    filtered = np.tensordot(filters, data, 1)
    # Eq. 20. A function may have left the epoch in every trial; its coefficient is then zero.
    coef = _solve(gram, placements.gather(filtered, place, amplitude)) @ pseudo_inverse(energy)

    # Eq. 23, with the sign of Eq. 22. The strength differs between placements only through the
    # epoch's edges and the trend.
    match = placements.match(filtered, coef)
    strength = strengths(placements, gram, coef)
    place = (amplitude[..., None] * match - power[..., None] * strength[:, None] / 2).argmax(axis=2)
    fits, trials = np.indices(place.shape)
    amplitude, amplitude_variance, evidence = posterior(
        match[fits, trials, place], strength[fits, place], mean[fits], variance[fits]
    )
    misfit = np.linalg.slogdet(reduced)[1] + np.einsum("kii->k", inverse) - 2 * n_patterns
    total = evidence.sum(axis=1) - df * misfit / 2
    return Fits(
        coef, place, amplitude, amplitude_variance, mean, variance, filters, factor, core, total
    )


def strengths(placements: Placements, gram: Array, coef: Array) -> Array:
    """Compute the response's whitened energy at each placement, as (..., placement)."""
    return np.einsum("...ab,pab->...p", adjoint(coef) @ gram @ coef, placements.overlaps)


def posterior(
    match: Array, strength: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """Return an amplitude's posterior mean and variance (Eqs. 13, 12), and its term of Eq. 24."""
    surprise = match - mean * strength
    spread = variance / (1 + variance * strength)
    evidence = mean * (match + surprise) + spread * surprise**2 - np.log1p(variance * strength)
    return mean + spread * surprise, spread, evidence / 2


def make_bound(observed: Observed, fit: Fits | None) -> Callable[[Array], Array]:
    """Return a lower bound on the log-likelihood of any (fit, pattern, direction) bases.

    It holds the delays and amplitudes of one ``fit``, or constant ones. Waveform and noise
    covariance are then maximised in closed form.
    """
    cross, _, core = _moments(observed, fit)
    divergence = 0.0  # of the amplitudes' posterior from their prior
    if fit is not None:
        shrunk = fit.amplitude_variance / fit.variance
        moved = (fit.amplitude - fit.mean) ** 2 / fit.variance
        divergence = (shrunk + moved - 1 - np.log(shrunk)).sum() / 2

    def bound(bases: Array) -> Array:
        seen = bases @ cross
        ratio = np.eye(bases.shape[1]) + seen @ core @ adjoint(seen)
        return observed.df * np.linalg.slogdet(ratio)[1] / 2 - divergence

    return bound


def _moments(observed: Observed, fit: Fits | None) -> tuple[Array, Array, Array]:
    """Return Eq. 18, the inverse of Eq. 19 and a ``core``, of a single fit or a constant response.

    ``I + cross @ core @ cross.T`` inverts the covariance that a response of any pattern leaves.
    """
    data, placements, _, df = observed
    if fit is None:
        cross = observed.at_zero_delay().sum(axis=1)
        energy = data.shape[1] * placements.overlaps[placements.reach]
    else:
        (cross,) = placements.gather(data[None], fit.place, fit.amplitude)
        (energy,) = placements.energy(fit.place, fit.amplitude**2 + fit.amplitude_variance)
    inverse = pseudo_inverse(energy)
    unexplained = df * np.eye(len(energy)) - inverse @ cross.T @ cross
    return cross, inverse, np.linalg.solve(unexplained, inverse)


def _solve(gram: Array, values: Array) -> Array:
    """Solve, with zero for the patterns that a basis lacks."""
    return np.linalg.solve(gram + np.eye(gram.shape[-1]) * (gram == 0), values)
