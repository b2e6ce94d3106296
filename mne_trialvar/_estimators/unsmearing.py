"""What jitter does to an average."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from .._boundary.layout import Layout
from .._numerics.arrays import Array
from .decomposition import Estimates, FittedComponent


def in_average(component: FittedComponent, found: Estimates, layout: Layout) -> tuple[Array, Array]:
    """A component as the trials' average holds it, and as it would at their mean delay.

    Both are (modelled channel, time). The smear is that of the whole posteriors, since their means
    scatter less than the true delays.
    """
    waveform = component.waveform if component.moving is None else component.moving
    n_times, present = len(layout.times), np.isfinite(found.delay)
    gains, delays = found.amplitude[present] / len(present), found.delay[present]
    if not present.any():
        return np.zeros((len(waveform), n_times)), np.zeros((len(waveform), n_times))
    start = component.window.times[0] - layout.times[0]
    room = int((np.abs(start + delays).max() + component.window.max_shift) * layout.sfreq) + n_times
    # What the epoch's end cuts off goes on beyond it, and fades out far away.
    padded = np.pad(
        waveform, ((0, 0), (room, room)), "constant" if component.column else "linear_ramp"
    )
    period = next_fast_len(padded.shape[1], real=True)
    turns = -2j * np.pi * rfftfreq(period, 1 / layout.sfreq)
    ramps = np.exp(np.outer(start + delays, turns))
    if found.posterior is not None:
        lags, probability = found.posterior[0], found.posterior[1][present]
        ramps *= (
            probability
            @ np.exp(np.outer(lags, turns))
            / np.exp(np.outer(probability @ lags, turns))
        )
    mean = np.average(delays, weights=np.abs(gains) + 1e-300)
    kernels = np.array([gains @ ramps, gains.sum() * np.exp((start + mean) * turns)])
    smeared, sharp = irfft(rfft(padded, period) * kernels[:, None], period)[
        ..., room : room + n_times
    ]
    return smeared, sharp
