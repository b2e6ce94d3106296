"""TriViAL as printed, between MNE's times and channels and the numerics' arrays."""

from dataclasses import replace

import numpy as np

from ..._input.limits import require_trivial_memory
from ..._input.trials import Trials
from ..._numerics.arrays import Array, blocks
from ..._numerics.shifting import shift
from ..._numerics.slepian import band_limited_basis
from ..._numerics.subspaces import whiten_bases
from ..._papers.detection import is_detected
from ..._papers.limpiti import Fits, Observed, fit_ecm, make_bound, observe, posterior, strengths
from ..._papers.linalg import mean_or_one, pseudo_inverse
from ..._papers.placements import Placements, detrended_precision, identifiable_basis
from ..base import Estimates, FitInput
from ..scan.search import Screen
from ..specs import ComponentSpec
from .base import PublishedFit, PublishedScore

# The paper's choices: two principal components, and five functions for frequencies up to 30 Hz.
_N_PATTERNS = 2
_N_FUNCTIONS = 5
_HIGHEST_HZ = 30.0
_CENTRING_ROUNDS = 5
_BATCH_BYTES = 2**22  # of the filtered trials of one batch of bases


class Published:
    """The data, prepared so that the paper's algorithm can fit any spatial basis to them."""

    budget = 128
    lines_up_rhythms = True

    def __init__(self, task: FitInput, spec: ComponentSpec, temporal_cov: Array | None) -> None:
        self._task = task
        self._spec = spec
        layout, window, basis = task.layout, spec.window, spec.temporal_basis
        if basis is None:
            n_samples = len(window.inside)
            # A short window holds a fast response, which the paper's band would erase.
            high = max(_HIGHEST_HZ / layout.sfreq, (_N_FUNCTIONS - 1.5) / (2 * n_samples))
            basis = band_limited_basis(n_samples, 0.0, min(high, 0.5))
        basis = identifiable_basis(basis, window.samples.start, len(layout.times))
        if not basis.size:
            raise ValueError(
                "The temporal basis cannot be told from an offset or a drift of the epoch. Narrow "
                "the window, cut longer epochs, or give a wider band."
            )
        require_trivial_memory(len(task.trials), layout, window, basis.shape[1])
        reach = int(window.max_shift * layout.sfreq + 1e-6)
        precision = None if temporal_cov is None else detrended_precision(temporal_cov)
        placements = Placements(basis, window.samples.start, reach, len(layout.times), precision)
        self._observed = observe(layout.picked(task.trials), placements, task.rank)
        self.filters = self._observed.whitener.filters

    def decompose(self, patterns: Array | None) -> "LimpitiFit":
        """Fit (picked channel, pattern) patterns, or the average's principal components."""
        return LimpitiFit(self._task, self._spec, self._observed, self._whiten(patterns))

    def batch_size(self, n_patterns: int) -> int:
        """Say how many bases one call of ``fit`` may take."""
        return max(1, _BATCH_BYTES // (n_patterns * self._observed.data[0].nbytes))

    def first_screens(self) -> list[Screen]:
        """Return the screens of a constant response, and of a fit without a forward model."""
        return [make_bound(self._observed, None), self.fit(self._whiten(None)[None])[1]]

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Return each whitened basis's log-likelihood, and the screen that the best fit gives."""
        used = np.asarray(bases.any(axis=(0, 2)))
        used[0] = True  # even if all of this batch are silent
        fits = fit_ecm(self._observed, bases[:, used], self._task.max_iter, self._task.tol)[0]
        best = fits.take([int(fits.log_likelihood.argmax())])
        return fits.log_likelihood, make_bound(self._observed, best)

    def _whiten(self, patterns: Array | None) -> Array:
        if patterns is None:
            scale = self._task.layout.scale[:, None]
            average = self._observed.whitener.patterns @ self._observed.at_zero_delay().mean(axis=1)
            components = np.linalg.svd(average / scale, full_matrices=False)[0]
            patterns = scale * components[:, : self._spec.spatial_rank or _N_PATTERNS]
        basis = whiten_bases(patterns.T[None], self.filters)[0]
        return basis[basis.any(axis=1)]


class LimpitiFit(PublishedFit):
    """One run of the paper's algorithm on prepared data, with a whitened spatial basis."""

    def __init__(
        self, task: FitInput, spec: ComponentSpec, observed: Observed, basis: Array
    ) -> None:
        trials = task.trials
        self.layout = layout = task.layout
        fits, (self.log_likelihood,), (self.converged,) = fit_ecm(
            observed, basis[None], task.max_iter, task.tol
        )
        fit = fits.take(0)
        self.n_iter = len(self.log_likelihood) - 1
        self.spatial_ranks = {spec.name: len(basis)}
        patterns = observed.whitener.patterns
        factor = patterns @ fit.factor.T
        cov = patterns @ patterns.T + factor @ fit.core @ factor.T
        self._noise_cov = (cov + cov.T) / 2
        self._coef = fit.coef
        self._gram = fit.filters @ basis.T
        self._filters = fit.filters @ observed.whitener.filters
        self._prior = fit.mean, fit.variance

        # Move the waveform to the mean delay, from which max_shift is counted.
        self._gain = 1.0
        self._placements = observed.placements
        offset = round(fit.place.mean() - self._placements.reach)
        for _ in range(_CENTRING_ROUNDS):
            self._placements = replace(self._placements, start=self._placements.start + offset)
            found = self._read_out(trials)
            if not (offset := round(found.delay.mean() * layout.sfreq)):
                break
        self._gain = mean_or_one(found.amplitude)

        coef = _regress_channels(layout.modelled(trials), observed.placements, fits)
        coef[layout.picks] = patterns @ basis.T @ fit.coef
        waveform = self._gain * coef @ self._placements.basis.T
        waveform = shift(waveform, self._placements.start, len(layout.times))
        detected = is_detected(observed.at_zero_delay().swapaxes(0, 1))
        self.components = [self._describe(spec, waveform, detected)]
        self.estimates = self.locate(trials)
        self._scorer = PublishedScore(trials, layout, self.components, observed.whitener.rank)

    @property
    def amplitude_prior(self) -> tuple[float, float]:
        """The mean and variance of Eq. 2, on the scale of the reported amplitudes."""
        return float(self._prior[0] / self._gain), float(self._prior[1] / self._gain**2)

    def noise_covariance(self, trials: Trials) -> Array:
        """Return Eq. 15: the picked channels' covariance without the response."""
        return self._noise_cov

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Find each trial's most likely delay, and its amplitude's posterior there."""
        return {self.components[0].name: self._read_out(trials)}

    def _read_out(self, trials: Trials) -> Estimates:
        placements, lags = self._placements, self._placements.lags
        filtered = placements.cut(self.layout.picked(trials), self._filters)
        amplitude, variance, evidence = posterior(
            placements.match(filtered, self._coef),
            strengths(placements, self._gram, self._coef),
            *self._prior,
        )
        order = np.argsort(np.abs(lags), kind="stable")  # a tie goes to the smaller delay
        place = order[evidence[:, order].argmax(axis=1)]
        return Estimates(
            lags[place] / self.layout.sfreq,
            amplitude[range(len(place)), place] / self._gain,
            amplitude_sd=np.sqrt(variance[place]) / abs(self._gain),
            at_limit=np.abs(lags[place]) == placements.reach,
        )


def _regress_channels(data: Array, placements: Placements, fits: Fits) -> Array:
    """Regress (trial, channel, time) data on one fit's time courses: (channel, function)."""
    every = np.eye(data.shape[1])
    cross = sum(
        placements.gather(
            placements.cut(data[b], every)[None], fits.place[:, b], fits.amplitude[:, b]
        )
        for b in blocks(data)
    )
    (coef,) = fits.coef
    energy = coef @ placements.energy(fits.place, fits.amplitude**2) @ coef.T
    return (cross @ coef.T @ pseudo_inverse(energy) @ coef)[0]
