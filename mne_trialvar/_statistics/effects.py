"""How the true delays and gains depend on a design.

Each trial enters with its whole likelihood over lag and gain, not with a shrunken estimate. The mean
delay, the jitter, the mean gain and the gains' SD are each linear in the design. The waveform's
sharpness is fitted with them, since it trades against jitter and gain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.stats import t as student

from .._numerics.arrays import Array

DELAY, JITTER, GAIN, GAIN_SD, _SHARPNESS = range(5)
_SQUARED = np.isin(range(5), [JITTER, GAIN_SD])
_PER_SIDE = 48  # lags, at least: the grid must be finer than any jitter worth reporting
# SDs of weak priors, which keep finite what the data say nothing of: the delay of no response.
_WIDE = np.array([2.0, 2.0, 20.0, 20.0, 1.0])
_SHARPEST = 0.3  # change of sharpness, about as a share of the height, up to which it is linear
_CURVATURES = 0.3, 2.0  # limits, relative to the scatter of the trials' slopes: equal in theory


@dataclass(frozen=True)
class Effect:
    """An estimate, whose interval and p-value come from one standard error and so always agree."""

    value: float
    error: float
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval."""
        half = student.ppf(0.975, self.freedom) * self.error
        return self.value - half, self.value + half

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        return float(2 * student.sf(abs(self.value) / self.error, self.freedom))

    def scaled(self, factor: float, plus: float = 0.0) -> "Effect":
        """The same in other units."""
        return Effect(self.value * factor + plus, self.error * abs(factor), self.freedom)


@dataclass(frozen=True)
class Surfaces:
    """Each trial's log-likelihood, ``gain * match - gain**2 * energy / 2 + support``, at each lag.

    Match and energy are polynomials in the waveform's sharpness, with the constant first.
    """

    lags: Array
    match: Array  # (2, trial, lag)
    energy: Array  # (3, trial, lag)
    support: Array  # (trial, lag) from the terms that move with this one

    def of(self, which: Array) -> "Surfaces":
        """Those of the marked trials."""
        return Surfaces(self.lags, self.match[:, which], self.energy[:, which], self.support[which])


class Population:
    """The likeliest distribution of delays and gains, for a (trial, column) design of full rank."""

    def __init__(self, surfaces: Surfaces, design: Array) -> None:
        lags, values = (
            surfaces.lags,
            np.array([*surfaces.match, *surfaces.energy, surfaces.support]),
        )
        if 1 < len(lags) < 2 * _PER_SIDE + 1:
            lags = np.linspace(lags[0], lags[-1], 2 * _PER_SIDE + 1)
            values = CubicSpline(surfaces.lags, values, axis=2)(lags)
        self._unit = float(lags[-1]) or 1.0
        self._lags, self._values = lags / self._unit, values
        # A narrower prior would fall between the lags, and favour means that lie on one.
        self._least = (np.ptp(self._lags) / max(1, len(lags) - 1)) ** 2 or 1.0
        basis, triangle = np.linalg.qr(design)
        self._basis = basis * np.sqrt(len(design))
        self._to_columns = np.linalg.inv(triangle) * np.sqrt(len(design))
        self._fitted = self._maximise()
        self._covariances = self._errors()

    def effect(self, quantity: int, weights: Array, freedom: float) -> Effect:
        """A weighted sum of the design's coefficients for a quantity, in samples or as gain."""
        contrast = weights @ self._to_columns
        value = contrast @ self._basis.T @ self._fitted[:, quantity] / len(self._basis)
        unit = self._unit if quantity in (DELAY, JITTER) else 1.0
        return Effect(
            float(value), self._error(quantity, contrast, self._covariances[1]), freedom
        ).scaled(unit)

    def jitter(self, row: Array, freedom: float) -> tuple[float, float, float]:
        """The jitter at a row of the design, with a 95 % interval that respects its floor at zero."""
        value = max(self.effect(JITTER, row, freedom).value / self._unit, 0.0)
        error = self._error(JITTER, row @ self._to_columns, self._covariances[0])
        # The error of a variance grows with it as that of a sample's does, so the interval leans up.
        half, lean = (
            student.ppf(0.975, freedom) * error,
            student.ppf(0.975, freedom) * np.sqrt(2 / (freedom + 1)),
        )
        ends = value**2 + half * np.array([-1, 1]) * np.exp(np.array([-1, 1]) * min(lean, 1.0) / 2)
        low, high = self._unit * np.sqrt(ends.clip(0))
        return self._unit * value, float(low), float(high)

    def error_of_variance(self, row: Array) -> float:
        """The standard error of the squared jitter at a row of the design, in squared samples."""
        error = self._error(JITTER, row @ self._to_columns, self._covariances[0])
        return float(error) * self._unit**2

    def p_value_of_jitter(self, row: Array, freedom: float) -> float:
        """One-sided, against none at a row of the design."""
        variance = (self.effect(JITTER, row, freedom).value / self._unit) ** 2
        error = self._error(JITTER, row @ self._to_columns, self._covariances[0])
        return float(student.sf(variance / error, freedom))

    def trials(self, values: Array) -> tuple[Array, Array]:
        """Each trial's log-likelihood and its slopes, at (trial, quantity) values.

        For the two spreads, both values and slopes are of the variance.
        """
        delay, variance, gain, spread, sharp = values.T[:, :, None]
        match, bent, energy, mixed, curved, support = self._values
        match, energy = match + sharp * bent, (energy + sharp * (mixed + sharp * curved)).clip(0)
        variance, distance = variance + self._least, self._lags - delay
        damping, surplus = 1 / (1 + spread * energy), match - gain * energy
        pull = surplus * damping
        log_joint = gain * (match + surplus) + spread * surplus * pull + np.log(damping)
        moving = len(self._lags) > 1
        log_joint += moving * (2 * support - distance**2 / variance - np.log(variance))
        top = log_joint.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(log_joint - top, -200) / 2)
        total = posterior.sum(axis=1, keepdims=True)
        own = gain + spread * pull  # the trial's gain, given the lag
        slopes = (
            moving * distance / variance,
            moving * (distance**2 / variance - 1) / (2 * variance),
            pull,
            (pull**2 - energy * damping) / 2,
            own * bent - (own**2 + spread * damping) * (mixed / 2 + sharp * curved),
        )
        means = np.transpose([np.einsum("jl,jl->j", posterior, slope) for slope in slopes])
        return (top / 2 + np.log(total))[:, 0], means / total

    def _jacobian(self, factors: Array) -> Array:
        """(trial, quantity, parameter) derivatives, each quantity's times its (trial,) factor."""
        blocks = factors[:, :, None, None] * np.eye(5)[:, :, None] * self._basis[:, None, None]
        flat = blocks[:, :, :4].reshape(len(blocks), 5, -1)
        return np.concatenate([flat, np.tile(np.eye(5)[:, 4:], (len(flat), 1, 1))], axis=2)

    def _precisions(self) -> Array:
        return np.repeat(_WIDE, [self._basis.shape[1]] * 4 + [1]) ** -2

    def _maximise(self) -> Array:
        """(trial, quantity) values at the best parameters; the spreads as SDs."""
        linear, prior = self._jacobian(np.ones((len(self._basis), 5))), self._precisions()

        def slopes(parameters: Array) -> tuple[float, Array]:
            values = linear @ parameters
            likelihood, each = self.trials(np.where(_SQUARED, values**2, values))
            return likelihood.sum(), np.einsum(
                "jq,jqp->jp", each * np.where(_SQUARED, 2 * values, 1), linear
            )

        def cost(scaled: Array) -> tuple[float, Array]:
            likelihood, each = slopes(parameters := scaled * scale)
            pull = prior * parameters
            return pull @ parameters / 2 - likelihood, scale * (pull - each.sum(axis=0))

        start = np.r_[np.outer([0.0, 0.3, 1.0, 0.25], self._basis.mean(axis=0)).ravel(), 0.0]
        # In units of its standard error, every parameter is equally easy to find.
        scale = 1 / np.sqrt((slopes(start)[1] ** 2).sum(axis=0) + 1)
        bounds = [(None, None)] * (len(start) - 1) + [_SHARPEST * np.array([-1, 1]) / scale[-1]]
        found = minimize(
            cost,
            start / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-13, "gtol": 2e-3},
        )
        values = linear @ (found.x * scale)
        return np.where(_SQUARED, np.abs(values), values)

    def _errors(self) -> list[list[Array]]:
        """The parameters' covariances, by the model and by the trials' scatter (the sandwich).

        First with the spreads as variances, whose errors stay regular at zero. Then as SDs, by the
        slope of the root over the variance's interval, not at its estimate.
        """
        at = np.where(_SQUARED, self._fitted**2, self._fitted)
        slopes = self.trials(at)[1]
        curvature = np.stack(
            [(slopes - self.trials(at + 1e-7 * step)[1]) / 1e-7 for step in np.eye(5)], 1
        )

        def covariances(factors: Array) -> list[Array]:
            jacobian, prior = self._jacobian(factors), np.diag(self._precisions())
            each = np.einsum("jq,jqp->jp", slopes, jacobian)
            scatter = each.T @ each + prior
            flat = jacobian.reshape(-1, len(prior))
            hessian = flat.T @ (curvature @ jacobian).reshape(flat.shape) + prior
            root = np.linalg.cholesky(scatter)
            white = np.linalg.solve(root, np.linalg.solve(root, hessian).T)
            values, vectors = np.linalg.eigh((white + white.T) / 2)
            axes, values = np.linalg.solve(root.T, vectors), values.clip(*_CURVATURES)
            return [axes / values @ axes.T, axes / values**2 @ axes.T]

        factors = np.ones(at.shape)
        as_variances = covariances(factors)
        for quantity in JITTER, GAIN_SD:
            half = 2 * self._error(quantity, self._basis, as_variances)
            ends = np.sqrt((at[:, quantity] + np.array([-half, half])).clip(0))
            factors[:, quantity] = 2 * half / (ends[1] - ends[0])
        return [as_variances, covariances(factors)]

    def _error(self, quantity: int, contrasts: Array, covariances: list[Array]) -> Array:
        """The larger of the two standard errors, of (..., column) contrasts on the design's basis."""
        own = slice(quantity * self._basis.shape[1], (quantity + 1) * self._basis.shape[1])
        return np.sqrt(
            np.max([(contrasts @ c[own, own] * contrasts).sum(-1) for c in covariances], 0)
        )
