"""How the true delays and gains depend on a design.

Each trial enters with its whole likelihood over lag and gain, not with a shrunken estimate. The
mean delay, the jitter, the mean gain and the gains' SD are each linear in the design. The
waveform's sharpness is fitted with them, since it trades against jitter and gain, and so is the way
in which all that overlaps the component follows the design.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ..._numerics.arrays import Array
from ..likelihood.surfaces import Surfaces
from .effects import Effect
from .overlaps import DesignedOverlap

DELAY, JITTER, GAIN, GAIN_SD, SHARPNESS = range(5)
_POWERS = np.array([1, 2, 1, 2, 1])  # the likelihood takes the two SDs as variances
_START = np.array([0.0, 0.3, 1.0, 0.25, 0.0])
_MIN_LAGS = 97  # the grid must be finer than any jitter worth reporting
# SDs of weak priors, which keep finite what the data say nothing of: the delay of no response.
_PRIOR_SDS = np.array([2.0, 2.0, 20.0, 20.0, 1.0])
# A prior's SD on how overlaps follow the design, over what the trials show along them. If it were
# far wider, a large change of the component and the opposite one of an overlap could cancel.
_OVERLAP_PRIOR_SD = 1.5
# Limits, relative to the scatter of the trials' slopes, which they equal in theory. The lower keeps
# a condition without the response from blurring the others; the upper holds for a few like trials.
_CURVATURE_LIMITS = 0.3, 2.0


class Population:
    """The likeliest distribution of delays and gains, for a (trial, column) design of full rank.

    The design's first column is one. The sharpness is the same in all trials, unless ``widths``.
    What overlaps the component follows the design too, or else that of ``overlaps``.

    Inside, delays are shares of the largest lag, and the parameters are each quantity's
    coefficients on an orthogonal basis of the design.
    """

    def __init__(
        self, surfaces: Surfaces, design: Array, widths: bool = False, overlaps: Array | None = None
    ) -> None:
        self._overlap = DesignedOverlap(surfaces, design if overlaps is None else overlaps)
        lags, self._cross = surfaces.lags, self._overlap.cross
        self._surfaces = np.concatenate([surfaces.match, surfaces.energy])
        if 1 < len(lags) < _MIN_LAGS:
            finer = np.linspace(lags[0], lags[-1], _MIN_LAGS)
            interpolate = CubicSpline(lags, np.eye(len(lags)))(finer).T
            self._surfaces, self._cross = self._surfaces @ interpolate, self._cross @ interpolate
            lags = finer
        self._unit = lags[-1] or 1.0
        self._lags = lags / self._unit
        basis, triangle = np.linalg.qr(design)
        self._basis = basis * np.sqrt(len(design))
        self._to_basis = np.linalg.inv(triangle) * np.sqrt(len(design))
        size = design.shape[1]
        n_parameters = SHARPNESS * size + (size if widths else 1)
        self._quantities, columns = np.divmod(range(n_parameters), size)  # of each parameter
        # (trial, quantity, parameter)
        self._linear = np.eye(5)[:, self._quantities] * self._basis[:, None, columns]
        self._precisions = _PRIOR_SDS[self._quantities] ** -2
        shifts = self._overlap.in_shifts(self._overlap.pull).sum(axis=0)
        self._shift_precision = (_OVERLAP_PRIOR_SD * np.linalg.norm(shifts).clip(10.0)) ** -2
        start = _START[self._quantities] * self._basis.mean(axis=0)[columns]
        self.fitted, self._shifts = self._maximise(start, shifts)  # (trial, quantity)
        self._variance_roots, self._roots = self._covariance_roots()

    def effect(self, factors: dict[int, float], weights: Array, df: float) -> Effect:
        """Estimate a weighted sum of the design's coefficients, in samples or as gain.

        It is of the sum of some quantities, each times its factor.
        """
        value, parts = 0.0, np.zeros(1)
        for quantity, factor in factors.items():
            unit = self._unit if quantity in (DELAY, JITTER) else 1.0
            contrast = factor * unit * weights @ self._to_basis
            value += np.mean(self._basis @ contrast * self.fitted[:, quantity])
            parts = parts + contrast @ self._roots[:, self._quantities == quantity]
        return Effect(value, parts, df)

    def variance(self, row: Array, df: float) -> Effect:
        """Estimate the squared jitter at a row of the design. Its error stays regular at zero."""
        jitter = max(self.effect({JITTER: 1.0}, row, df).value, 0.0)
        error = self._error(JITTER, row @ self._to_basis, self._variance_roots)
        return Effect(jitter**2, error * self._unit**2, df)

    def log_likelihood(self, values: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """Return each trial's log-likelihood, and its slopes in the five values and the shifts.

        For the two spreads, both values and slopes are of the variance. The shifts are the
        parameters of the overlap (see ``DesignedOverlap``).
        """
        likelihood, slopes = self._at_sizes(np.c_[values, self._overlap.sizes(shifts)])
        return likelihood, slopes[:, :5], self._overlap.in_shifts(slopes[:, 5:])

    def _at_sizes(self, values: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and its slopes, in the five quantities and the overlap's sizes.

        At each lag it is ``a * match - a**2 * energy / 2`` in the gain a. That integrates out under
        its normal prior in closed form, and the lags are summed under theirs.
        """
        delay, variance, gain, gain_variance, sharp = values.T[:5, :, None]
        sizes = values[:, 5:]
        match, bent = self._surfaces[:2] - (sizes[:, None] @ self._cross)[:, :, 0]
        energy, mixed, curved = self._surfaces[2:]
        match = match + sharp * bent
        energy = (energy + sharp * (mixed + sharp * curved)).clip(0)
        log_prior, *of_prior = _normal_on(self._lags, delay, variance)
        damping = 1 / (1 + gain_variance * energy)
        surplus = match - gain * energy
        pull = surplus * damping
        own_gain = gain + gain_variance * pull  # the trial's posterior mean, given the lag
        log_joint = log_prior + (gain * match + own_gain * surplus + np.log(damping)) / 2
        top = log_joint.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(log_joint - top, -100))
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total
        slopes = (
            *of_prior,
            pull,
            (pull**2 - energy * damping) / 2,
            own_gain * bent
            - (own_gain**2 + gain_variance * damping) * (mixed / 2 + sharp * curved),
        )
        means = [np.einsum("jl,jl->j", posterior, slope) for slope in slopes]
        crossed = (self._cross @ (posterior * own_gain)[..., None])[..., 0]
        left = self._overlap.pull - (self._overlap.gram @ sizes[..., None])[..., 0]
        likelihood = (top + np.log(total))[:, 0]
        likelihood += np.einsum("jd,jd->j", self._overlap.pull + left, sizes) / 2
        return likelihood, np.column_stack([*means, left - crossed[0] - sharp * crossed[1]])

    def _maximise(self, start: Array, shifts: Array) -> tuple[Array, Array]:
        """Find the best (trial, quantity) values, with the spreads as SDs, and the best shifts."""
        count, start = len(start), np.r_[start, shifts]
        prior = np.r_[self._precisions, np.full(len(shifts), self._shift_precision)]

        def with_slopes(parameters: Array) -> tuple[float, Array]:
            values = self._linear @ parameters[:count]
            likelihood, slopes, of_shifts = self.log_likelihood(values**_POWERS, parameters[count:])
            slopes = slopes * _POWERS * values ** (_POWERS - 1)
            return likelihood.sum(), np.c_[np.einsum("jq,jqp->jp", slopes, self._linear), of_shifts]

        # In units of its standard error, every parameter is equally easy to find.
        scale = 1 / np.sqrt((with_slopes(start)[1] ** 2).sum(axis=0) + 1)

        def cost(scaled: Array) -> tuple[float, Array]:
            parameters = scaled * scale
            likelihood, slopes = with_slopes(parameters)
            pull = prior * parameters
            return pull @ parameters / 2 - likelihood, scale * (pull - slopes.sum(axis=0))

        options = {"ftol": 1e-13, "gtol": 2e-3, "maxcor": 30}
        best = scale * minimize(cost, start / scale, jac=True, method="L-BFGS-B", options=options).x
        values = self._linear @ best[:count]
        return np.where(_POWERS == 2, np.abs(values), values), best[count:]

    def _covariance_roots(self) -> tuple[Array, Array]:
        """Return (way, parameter, source) roots of the covariance: the model's and the sandwich.

        First with the spreads as variances, whose errors stay regular at zero. Then as SDs, by the
        slope of the root over the variance's interval, not at its estimate. The shifts are profiled
        out: what they could take over of a parameter's information does not count for it.
        """
        overlap = self._overlap
        at = np.c_[self.fitted**_POWERS, overlap.sizes(self._shifts)]
        slopes, steps = self._at_sizes(at)[1], np.r_[np.full(5, 1e-7), 1e-4 * overlap.units]
        # (trial, value, value) minus the second derivatives, by finite differences
        curvature = np.stack([slopes - self._at_sizes(at + step)[1] for step in np.diag(steps)], 1)
        curvature /= steps[:, None]
        mixed = overlap.in_shifts(curvature[:, :5, 5:].swapaxes(0, 1))  # (quantity, trial, shift)
        values, vectors = np.linalg.eigh(overlap.summed(curvature[:, 5:, 5:]))
        shift_cov = vectors / (np.abs(values) + self._shift_precision) @ vectors.T
        leverage = (self._basis**2).sum(axis=1, keepdims=True) / len(at)
        prior, gains = np.diag(self._precisions), self._quantities == GAIN

        def roots(factors: Array) -> Array:
            jacobian = factors[..., None] * self._linear
            shared = np.tensordot(jacobian, mixed, ((1, 0), (0, 1)))  # (parameter, shift)
            profiled = shift_cov @ shared.T
            scores = np.einsum("jq,jqp->jp", slopes[:, :5], jacobian)
            scores -= overlap.in_shifts(slopes[:, 5:]) @ profiled
            scores /= 1 - leverage.clip(max=0.5)  # a trial pulls the fit toward itself
            scatter = scores.T @ scores + prior
            hessian = np.tensordot(jacobian, curvature[:, :5, :5] @ jacobian, ((0, 1), (0, 1)))
            hessian += prior - shared @ profiled
            values, axes = eigh((hessian + hessian.T) / 2, scatter)
            values = values.clip(*_CURVATURE_LIMITS)
            # The gains' curvature is left unlimited: it all but vanishes if a wave can mimic them.
            of_gains = np.linalg.cholesky(scatter) * gains[:, None]
            of_gains[gains] = np.linalg.solve(hessian[gains][:, gains], of_gains[gains])
            return np.array([axes / np.sqrt(values), axes / values, of_gains])

        # A delay shows only in proportion to the gain, so it is a ratio, with Fieller's interval:
        # where the gain may be zero, the trials say nothing of delay and jitter.
        factors = np.ones_like(self.fitted)
        half = 2 * self._error(GAIN, self._basis, roots(factors))
        factors[:, JITTER] = 1 - (half / np.maximum(at[:, GAIN], half)) ** 2
        factors[:, DELAY] = np.sqrt(factors[:, JITTER])
        as_variances = roots(factors)
        for quantity in JITTER, GAIN_SD:
            half = 2 * self._error(quantity, self._basis, as_variances)
            low, high = np.sqrt((at[:, quantity] + [-half, half]).clip(0))
            # Near zero the interval lies all above the estimate, and that side must be kept whole.
            reach = np.maximum((high - low) / 2, high - self.fitted[:, quantity])
            factors[:, quantity] *= half / reach
        return as_variances, roots(factors)

    def _error(self, quantity: int, contrasts: Array, roots: Array) -> Array:
        """Return the largest of the standard errors of (..., column) contrasts on the basis."""
        parts = contrasts @ roots[:, self._quantities == quantity]
        return np.linalg.norm(parts, axis=-1).max(axis=0)


def _normal_on(lags: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the (trial, lag) log-density of the delays, and its slopes in mean and variance.

    The outermost lags stand for all beyond them. Without that mass, every trial that says little of
    its delay would count against a large jitter.
    """
    distance = lags - mean
    if len(lags) == 1:
        return (np.zeros(distance.shape),) * 3
    step = lags[1] - lags[0]
    variance = variance + step**2  # a narrower prior would favour means that lie on a lag
    logs = -(distance**2 / variance + np.log(variance)) / 2
    of_mean = distance / variance
    of_variance = (distance * of_mean - 1) / (2 * variance)
    ends, outward = [0, -1], [-1, 1] / np.sqrt(variance)
    beyond = outward * distance[:, ends] - step / 2 / np.sqrt(variance)
    log_tails = log_ndtr(-beyond) + np.log(2 * np.pi) / 2
    hazard = np.exp(-(beyond**2) / 2 - log_tails)
    logs[:, ends] = log_tails - np.log(step)
    of_mean[:, ends] = outward * hazard
    of_variance[:, ends] = hazard * beyond / (2 * variance)
    return logs, of_mean, of_variance
