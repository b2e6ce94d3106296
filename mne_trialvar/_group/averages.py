"""Grand averages over people whose channels, times and latencies differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.interpolate import CubicSpline

from .._input.outputs import start_at
from .._numerics.arrays import Array
from .._numerics.shifting import shift
from .._statistics.subject.cells import averages_of
from .._statistics.subject.evidence import Evidence
from .template import on_channels


@dataclass(frozen=True)
class Average:
    """Some trials of one person."""

    plain: mne.Evoked
    corrected: Array  # (channel, time) without the jitter between trials
    parts: dict[str, Array]  # what each component that moves adds to that
    latencies: dict[str, float]  # and where it peaks there


def average_of(evidence: Evidence, names: Sequence[str], which: Array, less: Array) -> Average:
    """Some of the fitted trials ``less`` any others; only the named components can be lined up."""
    fitted, trials = evidence.fitted, evidence.trials
    layout, parts, latencies = fitted.layout, {}, {}
    plain, corrected = averages_of(evidence, which, less)
    estimates = fitted.given_labels(trials, fitted.estimates)
    for one in fitted.components:
        delays, gains = estimates[one.name].delay[which], estimates[one.name].amplitude[which]
        present = np.isfinite(delays) & (gains != 0)
        if one.name in names and (one.column or one.window.max_shift) and present.any():
            assert one.moving is not None
            delay = np.average(delays[present], weights=np.abs(gains[present]) + 1e-300)
            lag = (one.window.times[0] + delay - layout.times[0]) * layout.sfreq
            part = shift(one.moving, lag, len(layout.times), "zero" if one.column else "edge")
            part = np.nan_to_num(on_channels(part.T, layout.info.ch_names, plain.ch_names).T)
            parts[one.name] = part * gains[present].sum() / len(gains)
            latencies[one.name] = one.peak + float(delay)
    return Average(plain, corrected.data, parts, latencies)


def grand_averages(
    averages: Sequence[Average], among: Sequence[mne.Evoked], comment: str
) -> tuple[mne.Evoked, mne.Evoked]:
    """The plain one, and that with each component at the people's mean latency (see ``pool``)."""
    lined_up = [one.corrected.copy() for one in averages]
    for name in sorted({name for one in averages for name in one.parts}):
        mean = np.mean([one.latencies[name] for one in averages if name in one.parts])
        for one, data in zip(averages, lined_up, strict=True):
            if name in one.parts:
                lag = (mean - one.latencies[name]) * one.plain.info["sfreq"]
                data += shift(one.parts[name], lag, fill="edge") - one.parts[name]
    evokeds = [one.plain for one in averages]
    plain = pool(evokeds, [one.data for one in evokeds], among, comment)
    return plain, pool(evokeds, lined_up, among, comment)


def standard_error(
    averages: Sequence[Average], among: Sequence[mne.Evoked], mean: mne.Evoked
) -> mne.Evoked:
    """That of the plain grand average, over people."""
    evokeds = [one.plain for one in averages]
    error = pool(evokeds, [one.data**2 for one in evokeds], among, mean.comment)
    error.data = np.sqrt((error.data - mean.data**2).clip(0) / max(len(evokeds) - 1, 1))
    error.kind = "standard_error"
    return error


def pool(
    evokeds: Sequence[mne.Evoked], data: Sequence[Array], among: Sequence[mne.Evoked], comment: str
) -> mne.Evoked:
    """The mean of data that are laid out as those Evoked, with every person counting alike.

    It has the channels and sampling rate of the one ``among`` all people's with the most channels,
    and the times that all have. Each channel is the mean of the people in whom it is good,
    and is marked bad if those are fewer than half.
    """
    like = max(among, key=lambda one: (len(one.ch_names), one.info["sfreq"]))
    slack = 0.5 / like.info["sfreq"]
    first, last = max(one.times[0] for one in among), min(one.times[-1] for one in among)
    times = like.times[(like.times >= first - slack) & (like.times <= last + slack)]
    if not len(times):
        raise ValueError("The people's epochs share no time. Cut them alike.")
    total, counts = np.zeros((len(like.ch_names), len(times))), np.zeros(len(like.ch_names))
    for one, values in zip(evokeds, data, strict=True):
        values = CubicSpline(one.times, np.nan_to_num(values).T)(times)
        values[:, np.isin(one.ch_names, one.info["bads"])] = np.nan
        values = on_channels(values, one.ch_names, like.ch_names).T
        total += np.nan_to_num(values)
        counts += np.isfinite(values[:, 0])
    info = mne.io.anonymize_info(like.info.copy().set_meas_date(None), verbose="error")
    info["bads"] = np.compress(2 * counts < len(evokeds), info.ch_names).tolist()
    mean = total / np.maximum(counts, 1)[:, None]
    evoked = mne.EvokedArray(mean, info, times[0], comment, len(evokeds), verbose="error")
    return start_at(evoked, times[0])
