"""How the true delays and gains depend on a design.

Each trial enters with its whole likelihood over lag and gain, not with a shrunken estimate. The
mean delay, the jitter, the mean gain and the gains' SD are each linear in the design. The
waveform's sharpness is fitted with them, since it trades against jitter and gain, and so is the way
in which all that overlaps the component follows the design.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ..._numerics.arrays import Array
from ..likelihood.surfaces import Surfaces
from .effects import Effect
from .overlaps import DesignedOverlap

DELAY, JITTER, GAIN, GAIN_SD, SHARPNESS = range(5)
_SQUARED = np.isin(range(5), [JITTER, GAIN_SD])
_PER_SIDE = 48  # lags, at least: the grid must be finer than any jitter worth reporting
# SDs of weak priors, which keep finite what the data say nothing of: the delay of no response.
_WIDE = np.array([2.0, 2.0, 20.0, 20.0, 1.0])
# A prior's SD on how overlaps follow the design, over what the trials show along them. If it were
# far wider, a large change of the component and the opposite one of an overlap could cancel.
_WIDE_OVERLAP = 1.5
# Limits, relative to the scatter of the trials' slopes, which they equal in theory. The lower keeps
# a condition without the response from blurring the others; the upper holds for a few like trials.
_CURVATURES = 0.3, 2.0


class Population:
    """The likeliest distribution of delays and gains, for a (trial, column) design of full rank.

    The design's first column is one. The sharpness is the same in all trials, unless ``widths``.
    What overlaps the component follows the design too, or else that of ``overlaps``.
    """

    def __init__(
        self, surfaces: Surfaces, design: Array, widths: bool = False, overlaps: Array | None = None
    ) -> None:
        self._n_sharp = design.shape[1] if widths else 1
        lags = surfaces.lags
        values = np.array([*surfaces.match, *surfaces.energy])
        self._overlap = overlap = DesignedOverlap.of(
            surfaces, design if overlaps is None else overlaps
        )
        self._cross, self._first_shifts = overlap.cross, overlap.in_shifts(overlap.pull).sum(axis=0)
        self._overlap_sd = _WIDE_OVERLAP * max(float(np.linalg.norm(self._first_shifts)), 10.0)
        if 1 < len(lags) < 2 * _PER_SIDE + 1:
            lags = np.linspace(lags[0], lags[-1], 2 * _PER_SIDE + 1)
            finer = CubicSpline(surfaces.lags, np.eye(len(surfaces.lags)))(lags).T
            values, self._cross = values @ finer, self._cross @ finer
        self._unit = float(lags[-1]) or 1.0
        self._lags, self._values = lags / self._unit, values
        # A narrower prior would fall between the lags, and favour means that lie on one.
        self._least = (np.ptp(self._lags) / max(1, len(lags) - 1)) ** 2 or 1.0
        basis, triangle = np.linalg.qr(design)
        self._basis = basis * np.sqrt(len(design))
        self._to_columns = np.linalg.inv(triangle) * np.sqrt(len(design))
        self._fitted, self._shifts = self._maximise()
        self._roots = self._errors()

    @property
    def sharpness(self) -> Array:
        """(trial,) as the design has it."""
        return self._fitted[:, SHARPNESS]

    def effect(self, quantity: int | dict[int, float], weights: Array, freedom: float) -> Effect:
        """A weighted sum of the design's coefficients, in samples or as gain.

        It is of one quantity, or of the sum of several, each times its factor.
        """
        contrast, value, parts = weights @ self._to_columns, 0.0, np.zeros(1)
        for one, factor in (quantity if isinstance(quantity, dict) else {quantity: 1.0}).items():
            scaled = contrast * factor * (self._unit if one in (DELAY, JITTER) else 1.0)
            value += scaled @ self._basis.T @ self._fitted[:, one] / len(self._basis)
            parts = parts + scaled @ self._roots[1][:, self._columns(one)]
        return Effect.of(value, parts, freedom)

    def variance(self, row: Array, freedom: float) -> Effect:
        """The squared jitter at a row of the design, whose error stays regular at zero."""
        error = self._error(JITTER, row @ self._to_columns, self._roots[0]) * self._unit**2
        return Effect(max(self.effect(JITTER, row, freedom).value, 0.0) ** 2, float(error), freedom)

    def trials(self, values: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """Each trial's log-likelihood, and its slopes in (trial, quantity) values and in shifts.

        For the two spreads, both values and slopes are of the variance. The shifts are the
        parameters of the overlap (see ``DesignedOverlap``).
        """
        likelihood, slopes, pulls = self._at_sizes(values, self._overlap.sizes(shifts))
        return likelihood, slopes, self._overlap.in_shifts(pulls)

    def _at_sizes(self, values: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """The same for the overlap's (trial, direction) sizes."""
        delay, variance, gain, spread, sharp = values.T[:, :, None]
        energy, mixed, curved = self._values[2:]
        match, bent = self._values[:2] - (sizes[:, None] @ self._cross)[:, :, 0]
        match, energy = match + sharp * bent, (energy + sharp * (mixed + sharp * curved)).clip(0)
        log_prior, *of_prior = _normal_on(self._lags, delay, variance + self._least)
        damping, surplus = 1 / (1 + spread * energy), match - gain * energy
        pull = surplus * damping
        log_joint = gain * (match + surplus) + spread * surplus * pull + np.log(damping)
        log_joint += 2 * log_prior
        top = log_joint.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(log_joint - top, -200) / 2)
        total = posterior.sum(axis=1, keepdims=True)
        own = gain + spread * pull  # the trial's gain, given the lag
        slopes = (
            *of_prior,
            pull,
            (pull**2 - energy * damping) / 2,
            own * bent - (own**2 + spread * damping) * (mixed / 2 + sharp * curved),
        )
        means = np.transpose([np.einsum("jl,jl->j", posterior, slope) for slope in slopes])
        crossed = (self._cross @ (posterior * own / total)[..., None])[..., 0]
        left = self._overlap.pull - (self._overlap.gram @ sizes[..., None])[..., 0]
        likelihood = (top / 2 + np.log(total))[:, 0]
        likelihood += np.einsum("jd,jd->j", self._overlap.pull + left, sizes) / 2
        return likelihood, means / total, left - crossed[0] - sharp * crossed[1]

    def _jacobian(self, factors: Array) -> Array:
        """(trial, quantity, parameter) derivatives, each quantity's times its (trial,) factor."""
        blocks = factors[:, :, None, None] * np.eye(5)[:, :, None] * self._basis[:, None, None]
        return blocks.reshape(len(blocks), 5, -1)[:, :, : len(self._precisions())]

    def _columns(self, quantity: int) -> slice:
        return slice(quantity * self._basis.shape[1], (quantity + 1) * self._basis.shape[1])

    def _precisions(self) -> Array:
        return np.repeat(_WIDE, [self._basis.shape[1]] * 4 + [self._n_sharp]) ** -2

    def _maximise(self) -> tuple[Array, Array]:
        """The best (trial, quantity) values, with the spreads as SDs, and the best shifts."""
        linear, count = self._jacobian(np.ones((len(self._basis), 5))), len(self._precisions())
        prior = np.r_[self._precisions(), np.full(len(self._first_shifts), self._overlap_sd**-2)]

        def slopes(parameters: Array) -> tuple[float, Array]:
            values = linear @ parameters[:count]
            likelihood, each, rest = self.trials(
                np.where(_SQUARED, values**2, values), parameters[count:]
            )
            each = np.einsum("jq,jqp->jp", each * np.where(_SQUARED, 2 * values, 1), linear)
            return likelihood.sum(), np.hstack([each, rest])

        def cost(scaled: Array) -> tuple[float, Array]:
            likelihood, each = slopes(parameters := scaled * scale)
            pull = prior * parameters
            return pull @ parameters / 2 - likelihood, scale * (pull - each.sum(axis=0))

        start = np.outer([0.0, 0.3, 1.0, 0.25], self._basis.mean(axis=0)).ravel()
        start = np.r_[start, np.zeros(self._n_sharp), self._first_shifts]
        # In units of its standard error, every parameter is equally easy to find.
        scale = 1 / np.sqrt((slopes(start)[1] ** 2).sum(axis=0) + 1)
        limits = {"ftol": 1e-13, "gtol": 2e-3, "maxcor": 30}
        optimum = (
            minimize(cost, start / scale, jac=True, method="L-BFGS-B", options=limits).x * scale
        )
        values = linear @ optimum[:count]
        return np.where(_SQUARED, np.abs(values), values), optimum[count:]

    def _errors(self) -> list[Array]:
        """Roots of the parameters' covariances, by the model and by the trials' scatter (sandwich).

        First with the spreads as variances, whose errors stay regular at zero. Then as SDs, by the
        slope of the root over the variance's interval, not at its estimate. The shifts are profiled
        out: what they could take over of a parameter's information does not count for it.
        """
        at, shifts = np.where(_SQUARED, self._fitted**2, self._fitted), self._shifts
        _, slopes, rest = self.trials(at, shifts)
        stepped = [self.trials(at + 1e-7 * step, shifts) for step in np.eye(5)]
        curvature = np.stack([(slopes - one[1]) / 1e-7 for one in stepped], 1)
        mixed = np.stack([(rest - one[2]) / 1e-7 for one in stepped], 1)  # (trial, quantity, shift)
        sizes = self._overlap.sizes(shifts)
        pulls = self._at_sizes(at, sizes)[2]
        among = np.zeros((len(at), sizes.shape[1], sizes.shape[1]))
        for k, step in enumerate(np.diag(1e-4 * self._overlap.units)):
            among[:, k] = (pulls - self._at_sizes(at, sizes + step)[2]) / step[k]
        values, vectors = np.linalg.eigh(self._overlap.summed(among))
        inverse = vectors / (np.abs(values) + self._overlap_sd**-2) @ vectors.T

        leverage = np.minimum((self._basis**2).sum(axis=1, keepdims=True) / len(at), 0.5)

        def roots(factors: Array) -> Array:
            jacobian, prior = self._jacobian(factors), np.diag(self._precisions())
            shared = np.tensordot(jacobian, mixed, ((0, 1), (0, 1)))  # (parameter, shift)
            each = np.einsum("jq,jqp->jp", slopes, jacobian) - rest @ inverse @ shared.T
            each /= 1 - leverage  # a trial pulls the fit toward itself, and hides part of its error
            scatter = each.T @ each + prior
            flat = jacobian.reshape(-1, len(prior))
            hessian = flat.T @ (curvature @ jacobian).reshape(flat.shape) + prior
            hessian -= shared @ inverse @ shared.T
            root = np.linalg.cholesky(scatter)
            white = np.linalg.solve(root, np.linalg.solve(root, hessian).T)
            values, vectors = np.linalg.eigh((white + white.T) / 2)
            axes, values = np.linalg.solve(root.T, vectors), values.clip(*_CURVATURES)
            # The gains' curvature is left unlimited: it all but vanishes if a wave can mimic them.
            own, of_gains = self._columns(GAIN), np.zeros_like(scatter)
            of_gains[own] = np.linalg.solve(hessian[own, own], root[own])
            return np.array([axes / np.sqrt(values), axes / values, of_gains])

        # A delay shows only in proportion to the gain, so it is a ratio, with Fieller's interval:
        # where the gain may be zero, the trials say nothing of delay and jitter.
        factors = np.ones(at.shape)
        doubt = 2 * self._error(GAIN, self._basis, roots(factors))
        shown = 1 - (doubt / np.maximum(at[:, GAIN], doubt)) ** 2
        factors[:, DELAY], factors[:, JITTER] = np.sqrt(shown), shown
        as_variances = roots(factors)
        for quantity in JITTER, GAIN_SD:
            half = 2 * self._error(quantity, self._basis, as_variances)
            ends = np.sqrt((at[:, quantity] + np.array([-half, half])).clip(0))
            # Near zero the interval lies all above the estimate, and that side must be kept whole.
            reach = np.maximum((ends[1] - ends[0]) / 2, ends[1] - self._fitted[:, quantity])
            factors[:, quantity] *= half / reach
        return [as_variances, roots(factors)]

    def _error(self, quantity: int, contrasts: Array, roots: Array) -> Array:
        """The largest of the standard errors, of (..., column) contrasts on the basis."""
        return np.linalg.norm(contrasts @ roots[:, self._columns(quantity)], axis=-1).max(axis=0)


def _normal_on(lags: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """(trial, lag) log-density of the delays, and its slopes in their (trial, 1) mean and variance.

    The outermost lags stand for all beyond them. Without that mass, every trial that says little of
    its delay would count against a large jitter.
    """
    distance = lags - mean
    if len(lags) == 1:
        return (np.zeros(distance.shape),) * 3
    logs = -(distance**2 / variance + np.log(variance)) / 2
    of_mean, of_variance = distance / variance, (distance**2 / variance - 1) / (2 * variance)
    ends, outward, step, sd = [0, -1], np.array([-1, 1]), lags[1] - lags[0], np.sqrt(variance)
    beyond = (outward * distance[:, ends] - step / 2) / sd
    log_tails = log_ndtr(-beyond) + np.log(2 * np.pi) / 2
    hazard = np.exp(-(beyond**2) / 2 - log_tails)
    logs[:, ends] = log_tails - np.log(step)
    of_mean[:, ends], of_variance[:, ends] = outward * hazard / sd, hazard * beyond / (2 * variance)
    return logs, of_mean, of_variance
