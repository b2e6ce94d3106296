"""SWALE as printed (Weeda et al., 2012): each trial is a sum of a waveform and its derivative.

The paper's Kronecker products are never formed. Their normal equations are function by function
for the waveform, and the same two by two for every trial.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from .._numerics.arrays import Array
from .placements import detrend, trend_basis

_RCOND = 1e-12
_EXACT = 1e-12  # of the data's power: a residual below this is rounding error


@dataclass(frozen=True)
class Traces:
    """Trials of one channel, in whose window the waveform lies.

    Each trial may have a trend of its own over the whole epoch. It is taken out of the trials and,
    through ``gram``, of the model, which is the same as fitting it along.
    """

    inside: Array  # (trial, ..., sample of the window)
    trend: Array  # (sample of the window, 2 or 0), orthonormal over the epoch
    power: float  # sum of squares over the whole epochs
    n_times: int

    @classmethod
    def of(cls, data: Array, samples: slice, trends: bool) -> "Traces":
        """From (trial, ..., time) data."""
        data = detrend(data) if trends else data
        trend = trend_basis(data.shape[-1])[samples, : 2 * trends]
        return cls(data[..., samples], trend, float(np.vdot(data, data)), data.shape[-1])

    def gram(self, columns: Array) -> Array:
        """Inner products of (sample of the window, column) functions, less their trends."""
        lines = self.trend.T @ columns
        return columns.T @ columns - lines.T @ lines

    def unexplained(self, explained: float) -> float:
        """The residual sum of squares."""
        return max(self.power - explained, _EXACT * self.power)


@dataclass(frozen=True)
class Alternation:
    """The outcome of alternating least squares."""

    coef: Array  # (function,)
    weights: Array  # (trial, 2) of waveform and derivative, the first with a mean of one
    rss: Array  # after each iteration
    converged: bool


def polynomials(n_samples: int, count: int) -> Array:
    """(2, sample, degree) orthonormal polynomials and their exact derivatives per sample."""
    x = np.linspace(-1, 1, n_samples)
    basis = np.zeros((2, n_samples, count))
    basis[0, :, 0] = n_samples**-0.5
    for k in range(1, count):
        new = x * basis[:, :, k - 1]
        new[1] += basis[0, :, k - 1] * (x[1] - x[0])  # the product rule
        for _ in range(2):  # the three-term recurrence alone drifts from orthogonality
            new -= basis[:, :, :k] @ (new[0] @ basis[0, :, :k])
        basis[:, :, k] = new / np.linalg.norm(new[0])
    return basis


def alternate(traces: Traces, basis: Array, max_iter: int, tol: float) -> Alternation:
    """Eqs. 5 and 4 in turn from the average, until a trial's log-likelihood gains under ``tol``.

    ``basis`` is (2, sample, function): the functions and their derivatives.
    """
    cross, gram = _products(traces, basis)
    coef = _solve(gram[0, :, 0], cross[:, 0].mean(axis=0))
    history: list[float] = []
    converged = False
    while len(history) < max_iter and not converged:
        weights = _solve(coef @ (gram @ coef), (cross @ coef).T).T
        weights /= mean_or_one(weights[:, 0])  # the only thing that the model leaves open
        normal, target = _normal_equations(cross, gram, weights)
        coef = _solve(normal, target)
        history.append(traces.unexplained(float(coef @ target)))
        converged = (
            len(history) > 1 and traces.n_times / 2 * np.log(history[-2] / history[-1]) < tol
        )
    return Alternation(coef, weights, np.array(history), bool(converged))


def waveform_coefficients(traces: Traces, basis: Array, weights: Array) -> Array:
    """Eq. 4 for (trial, channel, sample) traces: (channel, function)."""
    normal, target = _normal_equations(*_products(traces, basis), weights)
    return _solve(normal, target.T).T


def _products(traces: Traces, basis: Array) -> tuple[Array, Array]:
    """The trials with the basis, (trial, ..., 2, function); and the basis with itself."""
    columns, shape = np.hstack(list(basis)), (2, basis.shape[2])
    cross = (traces.inside @ columns).reshape(*traces.inside.shape[:-1], *shape)
    return cross, traces.gram(columns).reshape(*shape, *shape)


def _normal_equations(cross: Array, gram: Array, weights: Array) -> tuple[Array, Array]:
    normal = np.einsum("ab,apbq->pq", weights.T @ weights, gram)
    return normal, np.einsum("ja,j...ap->...p", weights, cross)


def average_model(weights: Array, shape: Array) -> Array:
    """The mean modelled trial, from (trial, 2) weights and a (2, ..., sample) waveform.

    The derivative's weights need not cancel, so the waveform alone may lie beside the trials.
    """
    return mean_or_one(weights[:, 0]) * shape[0] + weights[:, 1].mean() * shape[1]


def mean_or_one(gains: Array) -> float:
    """Their mean, unless they cancel and so leave nothing to refer to."""
    return float(gains.mean()) if abs(gains.mean()) > 1e-9 * np.abs(gains).max() else 1.0


def _solve(normal: Array, target: Array) -> Array:
    return np.linalg.pinv(normal, _RCOND, hermitian=True) @ target


def trial_weights(traces: Traces, shape: Array, edges: Array) -> tuple[Array, Array]:
    """Eq. 5 for the pieces into which (split, piece + 1) ``edges`` cut a (2, sample) waveform.

    Returns the (split, trial, piece, 2) weights and each split's explained sum of squares. All sums
    over a piece are differences of running sums, so that many splits cost little more than one.
    """

    def over_pieces(terms: Array) -> Array:
        sums = np.concatenate([np.zeros_like(terms[:1]), terms.cumsum(axis=0)])
        return np.diff(sums[edges], axis=1)

    columns, (n_splits, size) = shape.T[:, :, None], (len(edges), 2 * edges.shape[1] - 2)
    target = over_pieces(columns * traces.inside.T[:, None]).reshape(n_splits, size, -1)
    lines = over_pieces(columns * traces.trend[:, None]).reshape(n_splits, size, -1)
    own = over_pieces(columns * shape.T[:, None])
    normal = np.einsum("skab,kl->skalb", own, np.eye(size // 2)).reshape(n_splits, size, size)
    weights = _solve(normal - lines @ lines.swapaxes(1, 2), target)
    explained = (weights * target).sum(axis=(1, 2))
    return weights.swapaxes(1, 2).reshape(n_splits, -1, size // 2, 2), explained


def extrema(waveform: Array) -> Array:
    """Positions of the maxima above zero and the minima below it."""
    return np.union1d(*(find_peaks(sign * waveform, height=0)[0] for sign in (1, -1))).astype(int)


def split_again(traces: Traces, shape: Array, edges: Array, peaks: Array) -> Array | None:
    """Add the best cut between two peaks of one piece; None if no piece has two."""
    pieces = np.searchsorted(edges, peaks, side="right")
    cuts = [
        cut
        for k in np.flatnonzero(np.diff(pieces) == 0)
        for cut in range(peaks[k] + 1, peaks[k + 1] + 1)
    ]
    if not cuts:
        return None
    splits = np.sort(np.column_stack([np.tile(edges, (len(cuts), 1)), cuts]), axis=1)
    return splits[trial_weights(traces, shape, splits)[1].argmax()]


def aic(rss: float, traces: Traces, n_functions: int, n_pieces: int, shifts: bool) -> float:
    """Eq. 6. The pieces share the functions; each has its own trial weights, and a cut."""
    n_trials = len(traces.inside)
    n_parameters = (1 + shifts) * n_trials * n_pieces + n_functions + n_pieces - 1
    n_points = n_trials * traces.n_times
    return float(2 * n_parameters + n_points * (np.log(2 * np.pi * rss / n_points) + 1))
