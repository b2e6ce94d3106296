"""What jitter does to an average."""

import mne
import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._input.channels import data_channels, pick_info
from .._input.layout import Layout
from .._input.outputs import start_at
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.shifting import phase_ramps
from .base import Decomposition, Estimates, FittedComponent


def corrected_average(
    fitted: Decomposition,
    trials: Trials,
    estimates: dict[str, Estimates],
    which: Array | slice = np.s_[:],
    comment: str | None = None,
) -> tuple[mne.Evoked, mne.Evoked]:
    """The plain average of the marked trials, and that with each component at its mean delay."""
    layout, data = fitted.layout, trials.data[which]
    estimates = fitted.given_labels(trials, estimates)
    names = data_channels(trials.info) or [layout.info.ch_names[k] for k in layout.averaged]
    picks = mne.pick_channels(trials.info.ch_names, names, ordered=False)
    if comment is None:
        codes = set(trials.events[which, 2])
        comment = " + ".join(name for name, code in trials.event_id.items() if code in codes)
    info, start = pick_info(trials.info, picks), trials.times[0]
    plain = start_at(
        mne.EvokedArray(data.mean(axis=0)[picks], info, start, comment, len(data), verbose="error"),
        start,
    )
    corrected = plain.copy()
    if (alone := fitted.alone(trials)) is not trials:
        corrected.data[:] = alone.data[which].mean(axis=0)[picks]
    for name, row in zip(
        layout.info.ch_names, parts_of_average(fitted, estimates, which)[2], strict=True
    ):
        if name in names:
            corrected.data[info.ch_names.index(name), layout.span(trials)] += row
    return plain, corrected


def parts_of_average(
    fitted: Decomposition, estimates: dict[str, Estimates], which: Array | slice = np.s_[:]
) -> Array:
    """The moving and the fixed part of the model's average, and what unsmearing adds to it."""
    layout = fitted.layout
    moving, fixed, change = parts = np.zeros((3, len(layout.info.ch_names), len(layout.times)))
    fixed += fitted.background
    for one in fitted.components:
        smeared, sharp = in_average(one, estimates[one.name], layout, which)
        (moving if one.column or one.window.max_shift else fixed)[:] += smeared
        if one.name not in fitted.undetected:
            change += sharp - smeared
    return parts


def in_average(
    component: FittedComponent, found: Estimates, layout: Layout, which: Array | slice
) -> tuple[Array, Array]:
    """A component as the trials' average holds it, and as it would at their mean delay.

    Both are (modelled channel, time). The smear is that of the whole posteriors, since their means
    scatter less than the true delays.
    """
    waveform = component.waveform if component.moving is None else component.moving
    n_times, chosen = len(layout.times), np.arange(len(found.delay))[which]
    present = chosen[np.isfinite(found.delay[chosen])]
    gains, delays = found.amplitude[present] / len(chosen), found.delay[present]
    if not len(present):
        return np.zeros((len(waveform), n_times)), np.zeros((len(waveform), n_times))
    start = component.window.times[0] - layout.times[0]
    room = int((np.abs(start + delays).max() + component.window.max_shift) * layout.sfreq) + n_times
    # What the epoch's end cuts off goes on beyond it, and fades out far away.
    padded = np.pad(
        waveform, ((0, 0), (room, room)), "constant" if component.column else "linear_ramp"
    )
    period = next_fast_len(padded.shape[1], real=True)
    cycles = layout.sfreq / period  # in a second, of the first frequency
    count = period // 2 + 1
    ramps = phase_ramps(2 * np.pi * cycles * (start + delays), count)
    if found.posterior is not None:
        lags, probability = found.posterior[0], found.posterior[1][present]
        by_lag = phase_ramps(2 * np.pi * cycles * lags, count)
        ramps *= (probability @ by_lag.view(float)).view(complex)
        ramps *= phase_ramps(-2 * np.pi * cycles * (probability @ lags), count)
    mean = np.average(delays, weights=np.abs(gains) + 1e-300)
    at_mean = phase_ramps(np.r_[2 * np.pi * cycles * (start + mean)], count)[0]
    kernels = np.array([gains @ ramps, gains.sum() * at_mean])
    smeared, sharp = irfft(rfft(padded, period) * kernels[:, None], period)[
        ..., room : room + n_times
    ]
    return smeared, sharp
