"""Which trials lie near one another in a recording, and sums over those neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import csr_array

from .arrays import Array, blocks
from .shifting import phase_ramps

_FADE = 0.1  # share of a waveform's length, over which what its ends cut off is taken to die out


@dataclass(frozen=True)
class Timeline:
    """In each pair, the event of a source comes ``lag`` samples after that of a trial."""

    n_trials: int
    trials: Array  # (pair,)
    sources: Array  # (pair,)
    lags: Array  # (pair,)

    def __len__(self) -> int:
        return len(self.lags)

    def where(self, kept: Array) -> "Timeline":
        """The marked pairs."""
        return Timeline(self.n_trials, self.trials[kept], self.sources[kept], self.lags[kept])

    def among(self, marked: Array) -> "Timeline":
        """The pairs of the marked trials, which are numbered anew."""
        some, number = self.where(marked[self.trials] & marked[self.sources]), marked.cumsum() - 1
        return Timeline(int(marked.sum()), number[some.trials], number[some.sources], some.lags)

    def repeats(self, length: int) -> float:
        """In how many trials of that length a sample lies, on average."""
        return 1 + float((1 - np.abs(self.lags) / length).clip(0).sum()) / self.n_trials

    def nearest(self, lag: float, count: int) -> Array:
        """(count, trial) pairs whose lags are nearest to that one; -1 where a trial has no more."""
        order = np.lexsort((np.abs(self.lags - lag), self.trials))
        trials = self.trials[order]
        ranks = np.arange(len(order)) - np.searchsorted(trials, trials)
        found = np.full((count, self.n_trials), -1)
        found[ranks[ranks < count], trials[ranks < count]] = order[ranks < count]
        return found

    def sum_each(self, series: Array, start: float, length: int) -> Array:
        """Sum the sources' own (row, source, time) series into (row, trial, ``length``).

        Each begins at sample ``start`` of its own trial.
        """
        period, ramps = self._ramps(series.shape[-1], start + self.lags, length)
        sums = self._sums()
        spectra = (sums @ (rfft(row, period)[self.sources] * ramps) for row in series)
        return np.array([irfft(spectrum, period)[:, :length] for spectrum in spectra])

    def sum_alike(
        self,
        waveform: Array,
        start: float,
        length: int,
        delays: Array | None = None,
        gains: Array | None = None,
    ) -> Array:
        """Sum one (channel, time) waveform into (trial, channel, ``length``).

        It may have (source,) delays and gains, which are NaN where a source lacks it.
        """
        fade = int(_FADE * waveform.shape[1])
        waveform = np.pad(waveform, ((0, 0), (fade, fade)), "linear_ramp")
        late = 0.0 if delays is None else np.nan_to_num(delays)[self.sources]
        period, ramps = self._ramps(waveform.shape[1], start - fade + self.lags + late, length)
        if gains is not None:
            ramps *= np.nan_to_num(gains)[self.sources, None]
        kernels, spectra = self._sums() @ ramps, rfft(waveform, period)
        out = np.empty((self.n_trials, len(waveform), length))
        for block in blocks(out):
            out[block] = irfft(kernels[block, None] * spectra, period)[..., :length]
        return out

    def _sums(self) -> csr_array:
        """(trial, pair)."""
        places = self.trials, np.arange(len(self))
        return csr_array((np.ones(len(self)), places), (self.n_trials, len(self)))

    def _ramps(self, size: int, starts: Array, length: int) -> tuple[int, Array]:
        """A period in which nothing wraps around, and the (pair, frequency) delaying factors."""
        period = next_fast_len(size + length, real=True)
        ramps = phase_ramps(2 * np.pi / period * starts, period // 2 + 1)
        ramps[~((starts > -size) & (starts < length))] = 0
        return period, ramps
