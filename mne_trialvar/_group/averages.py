"""Grand averages over subjects whose channels, times and latencies differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.interpolate import CubicSpline

from .._input.outputs import start_at
from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .._statistics.subject.averages import average_trials
from .._statistics.subject.fit import Readout
from .template import on_channels


@dataclass(frozen=True)
class Average:
    """One subject's average, with the parts of it that a grand average lines up."""

    plain: mne.Evoked
    corrected: Array  # (channel, time) without the jitter between trials
    parts: dict[str, tuple[float, Array]]  # by component: its latency, and what it adds to that


def average_of(readouts: list[Readout], which: Array, subtracted: Array) -> Average:
    """Average some trials less any others. A component without a clear peak is not lined up."""
    fit, layout = readouts[0].fit, readouts[0].layout
    plain, corrected = average_trials(fit, which, subtracted)
    estimates = fit.decomposition.given_labels(fit.trials, fit.decomposition.estimates)
    parts = {}
    for readout in readouts:
        one, found = readout.component, estimates[readout.name]
        present = which & np.isfinite(found.delay) & (found.amplitude != 0)
        if (one.column or readout.moves) and present.any() and not readout.verdict.outcome:
            assert one.moving is not None
            gains = found.amplitude[present]
            delay = np.average(found.delay[present], weights=np.abs(gains))
            lag = (one.window.times[0] + delay - layout.times[0]) * layout.sfreq
            part = shift(one.moving, lag, len(layout.times), "zero" if one.column else "edge")
            part = np.nan_to_num(on_channels(part.T, layout.info.ch_names, plain.ch_names).T)
            parts[one.name] = one.peak + delay, part * gains.sum() / which.sum()
    return Average(plain, corrected.data, parts)


class GrandAverager:
    """Averages subjects, each counting alike, on channels and times that suit all their Evoked.

    Those are the channels and sampling rate of the one with the most channels, and the times that
    all have. Each channel is the mean of the subjects in whom it is good, and is marked bad if
    those are fewer than half.
    """

    def __init__(self, averages: Sequence[Average]) -> None:
        evokeds = [one.plain for one in averages]
        like = max(evokeds, key=lambda one: (len(one.ch_names), one.info["sfreq"]))
        slack = 0.5 / like.info["sfreq"]
        first, last = max(one.tmin for one in evokeds), min(one.tmax for one in evokeds)
        self._times = like.times[(like.times >= first - slack) & (like.times <= last + slack)]
        if not len(self._times):
            raise ValueError("The subjects' epochs share no time. Cut them alike.")
        self._info = mne.io.anonymize_info(like.info.copy().set_meas_date(None), verbose="error")

    def plain(self, averages: Sequence[Average], comment: str = "") -> mne.Evoked:
        """Return the ordinary grand average."""
        return self._mean(averages, [one.plain.data for one in averages], comment)

    def corrected(self, averages: Sequence[Average], comment: str = "") -> mne.Evoked:
        """Return that of the corrected averages, with each component at its mean latency."""
        lined_up = []
        for one in averages:
            data = one.corrected.copy()
            for name, (latency, part) in one.parts.items():
                mean = np.mean([other.parts[name][0] for other in averages if name in other.parts])
                data += shift(part, (mean - latency) * one.plain.info["sfreq"], fill="edge") - part
            lined_up.append(data)
        return self._mean(averages, lined_up, comment)

    def standard_error(self, averages: Sequence[Average]) -> Array:
        """Return the (channel, time) standard error of the ordinary one, over subjects."""
        squares = self._mean(averages, [one.plain.data**2 for one in averages], "").data
        return np.sqrt(
            (squares - self.plain(averages).data ** 2).clip(0) / max(len(averages) - 1, 1)
        )

    def _mean(self, averages: Sequence[Average], data: Sequence[Array], comment: str) -> mne.Evoked:
        info, times = self._info.copy(), self._times
        total, counts = np.zeros(1), np.zeros(1)
        for one, values in zip(averages, data, strict=True):
            values = CubicSpline(one.plain.times, np.nan_to_num(values).T)(times)
            values[:, np.isin(one.plain.ch_names, one.plain.info["bads"])] = np.nan
            values = on_channels(values, one.plain.ch_names, info.ch_names)
            total, counts = total + np.nan_to_num(values), counts + np.isfinite(values[0])
        info["bads"] = np.compress(2 * counts < len(averages), info.ch_names).tolist()
        mean = total / counts.clip(1)
        evoked = mne.EvokedArray(mean.T, info, times[0], comment, len(averages), verbose="error")
        return start_at(evoked, times[0])
