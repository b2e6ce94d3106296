"""TriViAL as printed, between MNE's times and channels and the numerics' arrays."""

from dataclasses import replace

import numpy as np

from ..._input.layout import Layout
from ..._input.limits import require_trivial_memory
from ..._input.trials import Trials
from ..._numerics.arrays import Array, blocks
from ..._numerics.shifting import shift
from ..._numerics.slepian import band_limited_basis
from ..._numerics.subspaces import whiten_bases
from ..._papers.detection import is_detected
from ..._papers.limpiti import Observed, fit_ecm, make_bound, observe, posterior, strengths
from ..._papers.placements import Placements, detrended_precision, identifiable_basis
from ..base import Decomposition, Estimates, FittedComponent, find_peak
from ..scan.search import Screen
from ..specs import ComponentSpec
from .score import PublishedScore

# The paper's choices: two principal components, and five functions for frequencies up to 30 Hz.
_N_PATTERNS, _N_FUNCTIONS, _HIGHEST = 2, 5, 30.0
_CENTRING_ROUNDS = 5
_BATCH_BYTES = 2**22  # of the filtered trials of one batch of bases


class Published:
    """The data, prepared so that the paper's algorithm can fit any spatial basis to them."""

    budget = 128
    lines_up_rhythms = True

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        spec: ComponentSpec,
        *,
        rank: int | None,
        max_iter: int,
        tol: float,
        temporal_cov: Array | None = None,
    ) -> None:
        self._trials, self._layout, self._spec = trials, layout, spec
        self._stop = max_iter, tol
        placements = _place_basis(layout, spec)
        require_trivial_memory(len(trials), layout, spec.window, placements.basis.shape[1])
        if temporal_cov is not None:
            placements = replace(placements, precision=detrended_precision(temporal_cov))
        self._observed = observe(layout.picked(trials), placements, rank)
        self.filters = self._observed.whitener.filters

    def decompose(self, patterns: Array | None) -> "PublishedFit":
        """Fit (picked channel, pattern) patterns, or the average's principal components."""
        basis = self._whiten(patterns)
        return PublishedFit(
            self._trials, self._layout, self._spec, self._observed, basis, *self._stop
        )

    def batch_size(self, n_patterns: int) -> int:
        """How many bases one call of ``fit`` may take."""
        return max(1, _BATCH_BYTES // (n_patterns * self._observed.data[0].nbytes))

    def first_screens(self) -> list[Screen]:
        """Those of a constant response, and of a fit without a forward model."""
        free = fit_ecm(self._observed, self._whiten(None)[None], *self._stop)[0]
        return [make_bound(self._observed, None), make_bound(self._observed, free)]

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Each whitened basis's log-likelihood, and the screen that the best fit gives."""
        used = np.asarray(bases.any(axis=(0, 2)))
        used[0] = True  # even if all of this batch are silent
        fits = fit_ecm(self._observed, bases[:, used], *self._stop)[0]
        best = fits.take([int(fits.log_likelihood.argmax())])
        return fits.log_likelihood, make_bound(self._observed, best)

    def _whiten(self, patterns: Array | None) -> Array:
        if patterns is None:
            scale = self._layout.scale[:, None]
            average = self._observed.whitener.patterns @ self._observed.centred().mean(axis=1)
            components = np.linalg.svd(average / scale, full_matrices=False)[0]
            patterns = scale * components[:, : self._spec.spatial_rank or _N_PATTERNS]
        basis = whiten_bases(patterns.T[None], self.filters)[0]
        return basis[basis.any(axis=1)]


def _place_basis(layout: Layout, spec: ComponentSpec) -> Placements:
    window, basis = spec.window, spec.temporal_basis
    if basis is None:
        n_samples = len(window.times[window.samples])
        # A short window holds a fast response, which the paper's band would erase.
        high = max(_HIGHEST / layout.sfreq, (_N_FUNCTIONS - 1.5) / (2 * n_samples))
        basis = band_limited_basis(n_samples, 0.0, min(high, 0.5))
    basis = identifiable_basis(basis, window.samples.start, len(layout.times))
    if not basis.size:
        raise ValueError(
            "The temporal basis cannot be told from an offset or a drift of the epoch. Narrow the "
            "window, cut longer epochs, or give a wider band."
        )
    reach = int(window.max_shift * layout.sfreq + 1e-6)
    return Placements(basis, window.samples.start, reach, len(layout.times))


class PublishedFit(Decomposition):
    """One run of the paper's algorithm on prepared data.

    Attributes beyond those of a Decomposition: ``log_likelihood`` at the start and after each
    iteration; ``noise_cov`` (picked, picked); ``spatial_ranks``, a dict by name.
    """

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        spec: ComponentSpec,
        observed: Observed,
        basis: Array,
        max_iter: int,
        tol: float,
    ) -> None:
        self.layout, self._placements = layout, observed.placements
        fits, history, converged = fit_ecm(observed, basis[None], max_iter, tol)
        self.log_likelihood = history[0]
        self.converged, self.n_iter = bool(converged[0]), history.shape[1] - 1
        self.spatial_ranks = {spec.name: len(basis)}
        patterns = observed.whitener.patterns
        factor = patterns @ fits.factor[0].T
        cov = patterns @ patterns.T + factor @ fits.core[0] @ factor.T
        self.noise_cov = (cov + cov.T) / 2

        self._coef, self._gram = fits.coef[0], fits.filters[0] @ basis.T
        self._filters = fits.filters[0] @ observed.whitener.filters
        self._prior = fits.mean[0], fits.variance[0]
        self._gain = 1.0
        found = self._centre(trials, fits.place[0])
        # Without a response the amplitudes may cancel, and there is then no mean to refer to.
        if abs(found.amplitude.mean()) > 1e-9 * np.abs(found.amplitude).max():
            self._gain = float(found.amplitude.mean())

        coef = self._on_other_channels(trials, observed, fits.place, fits.amplitude)
        coef[layout.picks] = patterns @ basis.T @ self._coef
        waveform = self._gain * coef @ self._placements.basis.T
        waveform = shift(waveform, self._placements.start, len(layout.times))
        peak = find_peak(waveform, spec.window, layout)
        self.components = [FittedComponent(spec.name, spec.window, waveform, peak)]
        self.estimates = self.locate(trials)
        self._scorer = PublishedScore(trials, self, observed.whitener.rank)
        self.undetected = [] if is_detected(observed.centred().swapaxes(0, 1)) else [spec.name]

    @property
    def amplitude_prior(self) -> tuple[float, float]:
        """The mean and variance of Eq. 2, on the scale of the reported amplitudes."""
        return float(self._prior[0] / self._gain), float(self._prior[1] / self._gain**2)

    def locate(self, trials: Trials) -> dict[str, Estimates]:
        """Each trial's most likely delay, and its amplitude's posterior mean there."""
        return {self.components[0].name: self._read_out(trials)}

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        return self._scorer.score(trials)

    def _read_out(self, trials: Trials) -> Estimates:
        placements = self._placements
        filtered = placements.cut(self._filters @ self.layout.picked(trials))
        amplitude, _, evidence = posterior(
            placements.match(filtered, self._coef),
            strengths(placements, self._gram, self._coef),
            *self._prior,
        )
        lags = np.arange(-placements.reach, placements.reach + 1)
        order = np.argsort(np.abs(lags), kind="stable")  # a tie goes to the smaller delay
        place = order[evidence[:, order].argmax(axis=1)]
        return Estimates(
            lags[place] / self.layout.sfreq,
            amplitude[np.arange(len(place)), place] / self._gain,
            at_limit=np.abs(lags[place]) == placements.reach,
        )

    def _centre(self, trials: Trials, place: Array) -> Estimates:
        """Move the waveform to the mean delay, from which ``max_shift`` is counted."""
        offset = round(float(place.mean()) - self._placements.reach)
        for _ in range(_CENTRING_ROUNDS):
            self._placements = replace(self._placements, start=self._placements.start + offset)
            found = self._read_out(trials)
            if not (offset := round(float(found.delay.mean()) * self.layout.sfreq)):
                break
        return found

    def _on_other_channels(
        self, trials: Trials, observed: Observed, place: Array, amplitude: Array
    ) -> Array:
        """(modelled channel, function) coefficients: a regression on the fitted time courses."""
        layout, placements = self.layout, observed.placements
        coef = np.zeros((len(layout.info.ch_names), self._coef.shape[1]))
        if len(others := np.setdiff1d(np.arange(len(coef)), layout.picks)):
            data = layout.modelled(trials)
            cross = sum(
                placements.gather(
                    placements.cut(data[b][:, others])[None], place[:, b], amplitude[:, b]
                )[0]
                for b in blocks(data)
            )
            energy = self._coef @ placements.energy(place, amplitude**2)[0] @ self._coef.T
            coef[others] = cross @ self._coef.T @ np.linalg.pinv(energy, 1e-10) @ self._coef
        return coef
