"""What jitter does to an average."""

from dataclasses import replace

import mne
import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._input.channels import data_channels
from .._input.layout import Layout
from .._input.outputs import make_evoked
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.shifting import phase_ramps
from .base import Decomposition, Estimates, FittedComponent, like_trials


def corrected_average(
    fitted: Decomposition,
    trials: Trials,
    estimates: dict[str, Estimates],
    which: Array,
    comment: str | None = None,
) -> tuple[mne.Evoked, mne.Evoked]:
    """Average the marked trials plainly, and with each component at its mean delay."""
    layout, data = fitted.layout, trials.data[which]
    names = data_channels(trials.info) or np.take(layout.info.ch_names, layout.averaged)
    averaged = np.flatnonzero(np.isin(trials.info.ch_names, names))
    whole = replace(layout, info=trials.info, times=trials.times, averaged=averaged)
    if comment is None:
        codes = trials.events[which, 2]
        comment = " + ".join(name for name, code in trials.event_id.items() if code in codes)
    unsmearing = parts_of_average(fitted, fitted.given_labels(trials, estimates), which)[2:]
    corrected = like_trials(unsmearing, layout, trials)[0]
    corrected += fitted.alone(trials).data[which].mean(axis=0)
    plain = make_evoked(data.mean(axis=0), whole, comment, len(data))
    return plain, make_evoked(corrected, whole, comment, len(data))


def parts_of_average(fitted: Decomposition, estimates: dict[str, Estimates], which: Array) -> Array:
    """Return the moving and the fixed part of the model's average, and what unsmearing adds."""
    layout = fitted.layout
    moving, fixed, unsmearing = parts = np.zeros((3, layout.info["nchan"], len(layout.times)))
    fixed += fitted.background
    for one in fitted.components:
        smeared, sharp = in_average(one, estimates[one.name], layout, which)
        part = fixed if one.is_fixed else moving
        part += smeared
        if one.name not in fitted.undetected:
            unsmearing += sharp - smeared
    return parts


def in_average(component: FittedComponent, found: Estimates, layout: Layout, which: Array) -> Array:
    """Return a component in the marked trials' average, and unsmeared at their mean delay.

    The result is (2, modelled channel, time). The smear is that of the whole posteriors, since
    their means scatter less than the true delays.
    """
    n_times, sfreq = len(layout.times), layout.sfreq
    chosen = np.arange(len(found.delay))[which]
    present = chosen[np.isfinite(found.delay[chosen])]
    if not len(present):
        return np.zeros((2, layout.info["nchan"], n_times))
    gains = found.amplitude[present] / len(chosen)
    starts = component.lag_in_epoch(found.delay[present], layout)
    room = int(np.abs(starts).max() + component.window.max_shift * sfreq) + n_times
    # What the epoch's end cuts off goes on beyond it, and fades out far away.
    mode = "constant" if component.column else "linear_ramp"
    padded = np.pad(component.moving_part, ((0, 0), (room, room)), mode)  # type: ignore[call-overload]
    period = next_fast_len(padded.shape[1], real=True)

    def delayed_by(samples: Array) -> Array:
        return phase_ramps(2 * np.pi / period * samples, period // 2 + 1)

    lags, probability = found.lag_distribution
    each = probability[present] @ delayed_by(sfreq * lags)
    each *= delayed_by(starts - sfreq * found.mean_lag[present])
    mean = np.average(starts, weights=np.abs(gains) + 1e-300, keepdims=True)
    kernels = np.vstack([gains @ each, gains.sum() * delayed_by(mean)])
    return irfft(rfft(padded, period) * kernels[:, None], period)[..., room : room + n_times]
