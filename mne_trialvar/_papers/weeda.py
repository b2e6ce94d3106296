"""SWALE as printed (Weeda et al., 2012): each trial is a sum of a waveform and its derivative.

The paper's Kronecker products are never formed. Their normal equations are function by function
for the waveform, and the same two by two for every trial. A *shape* is a (2, ..., sample)
waveform and its derivative, and a *basis* the (2, sample, function) functions and theirs.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._numerics.arrays import Array
from .linalg import adjoint, detrend, mean_or_one, pseudo_inverse, trend_basis

_ROUNDING = 1e-12  # share of the data's power, or of the largest eigenvalue


class Traces(NamedTuple):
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
        """Cut the window from (trial, ..., time) data, which lose their trends if asked."""
        n_times = data.shape[-1]
        trend = trend_basis(n_times)[samples, : 2 * trends]
        data = detrend(data) if trends else data
        return cls(data[..., samples], trend, float(np.vdot(data, data)), n_times)

    def gram(self, rows: Array) -> Array:
        """Compute the inner products of (..., row, sample) functions, less their trends."""
        lines = rows @ self.trend
        return rows @ adjoint(rows) - lines @ adjoint(lines)

    def unexplained(self, explained: Array | float) -> float:
        """Return the residual sum of squares."""
        return max(self.power - explained, _ROUNDING * self.power)  # type: ignore[return-value]


class Alternation(NamedTuple):
    """The outcome of alternating least squares."""

    coef: Array  # (function,)
    weights: Array  # (trial, 2) of waveform and derivative, the first with a mean of one
    rss: list[float]  # after each iteration
    converged: bool


def polynomials(n_samples: int, count: int) -> Array:
    """Return the basis of orthonormal polynomials, with their exact derivatives per sample."""
    x = np.linspace(-1, 1, n_samples)
    basis = np.zeros((2, n_samples, count))
    basis[0, :, 0] = n_samples**-0.5
    for k in range(1, count):
        new = x * basis[..., k - 1]
        new[1] += basis[0, :, k - 1] * (x[1] - x[0])  # the product rule
        for _ in range(2):  # the three-term recurrence alone drifts from orthogonality
            new -= basis @ (new[0] @ basis[0])
        basis[..., k] = new / np.linalg.norm(new[0])
    return basis


def alternate(traces: Traces, basis: Array, max_iter: int, tol: float) -> Alternation:
    """Solve Eqs. 5 and 4 in turn, until a trial's log-likelihood gains less than ``tol``."""
    coef = _solve(traces.gram(basis[0].T), traces.inside.mean(axis=0) @ basis[0])
    rss: list[float] = []
    converged = False
    while len(rss) < max_iter and not converged:
        weights = _regress(traces, basis @ coef)[0]
        weights /= mean_or_one(weights[:, 0])  # the only thing that the model leaves open
        coef, explained = solve_waveform(traces, basis, weights, weights.T @ traces.inside)
        rss.append(traces.unexplained(explained))
        converged = len(rss) > 1 and traces.n_times / 2 * np.log(rss[-2] / rss[-1]) < tol
    return Alternation(coef, weights, rss, converged)


def solve_waveform(
    traces: Traces, basis: Array, weights: Array, sums: Array
) -> tuple[Array, float]:
    """Solve Eq. 4, given the (2, ..., sample) sums of the trials under their (trial, 2) weights.

    Returns the (function, ...) coefficients and the explained sum of squares.
    """
    gram = traces.gram(np.hstack(list(basis)).T).reshape(2, basis.shape[2], 2, -1)
    normal = np.einsum("ab,apbq->pq", weights.T @ weights, gram)
    target = np.einsum("asp,a...s->p...", basis, sums)
    coef = _solve(normal, target)
    return coef, np.vdot(coef, target)


def cut_into_pieces(shape: Array, edges: Array) -> Array:
    """Cut a (2, sample) shape at (..., piece + 1) edges into (..., 2 * piece, sample) rows.

    The rows of a piece, its waveform and its derivative, are adjacent, and zero outside it.
    """
    n_samples = shape.shape[-1]
    inside = np.diff(np.arange(n_samples) < edges[..., None, None], axis=-3)
    return (inside * shape).reshape(*edges.shape[:-1], -1, n_samples)


def trial_weights(traces: Traces, shape: Array, edges: Array) -> tuple[Array, Array]:
    """Solve Eq. 5 for the pieces of a (2, sample) shape between (..., piece + 1) edges.

    Returns the (..., trial, 2 * piece) weights and the explained sum of squares.
    """
    return _regress(traces, cut_into_pieces(shape, edges))


def _regress(traces: Traces, rows: Array) -> tuple[Array, Array]:
    target = rows @ traces.inside.T
    weights = _solve(traces.gram(rows), target)
    return adjoint(weights), np.einsum("...rj,...rj->...", weights, target)


def _solve(normal: Array, target: Array) -> Array:
    return pseudo_inverse(normal, _ROUNDING) @ target


def average_model(weights: Array, shape: Array) -> Array:
    """Return the mean modelled trial, from (trial, 2) weights and a shape.

    The derivative's weights need not cancel, so the waveform alone may lie beside the trials.
    """
    return mean_or_one(weights[:, 0]) * shape[0] + weights[:, 1].mean() * shape[1]


def extrema(waveform: Array) -> Array:
    """Find the samples of the maxima above zero and of the minima below it."""
    return np.union1d(find_peaks(waveform, height=0)[0], find_peaks(-waveform, height=0)[0])


def split_again(traces: Traces, shape: Array, edges: Array, peaks: Array) -> Array | None:
    """Add to the edges the best cut between two peaks of one piece; None if no piece has two."""
    pieces = np.searchsorted(edges, peaks, side="right")
    splits = [
        sorted([*edges, cut + 1])
        for k in np.flatnonzero(np.diff(pieces) == 0)
        for cut in range(peaks[k], peaks[k + 1])
    ]
    if not splits:
        return None
    return np.array(splits[trial_weights(traces, shape, np.array(splits))[1].argmax()])


def aic(rss: float, traces: Traces, n_functions: int, n_pieces: int, shifts: bool) -> float:
    """Evaluate Eq. 6. The pieces share the functions; each has its own trial weights, and a cut."""
    n_trials = len(traces.inside)
    n_parameters = (1 + shifts) * n_trials * n_pieces + n_functions + n_pieces - 1
    n_points = n_trials * traces.n_times
    return 2 * n_parameters + n_points * (np.log(2 * np.pi * rss / n_points) + 1)
