"""Other ways to estimate single-trial latency. Each returns a latency or delay in seconds."""

import contextlib
import io
import warnings

import mne
import numpy as np
import pandas as pd


def _low_passed(epochs, channel, cutoff):
    data = epochs.get_data([channel])[:, 0]
    design = dict(order=3, ftype="butter", output="sos")
    return mne.filter.filter_data(
        data, epochs.info["sfreq"], None, cutoff, method="iir", iir_params=design
    )


def peak_picking(epochs, channel, tmin, tmax, cutoff):
    """The time of each low-passed trial's maximum within a window."""
    inside = (epochs.times >= tmin) & (epochs.times <= tmax)
    return epochs.times[inside][_low_passed(epochs, channel, cutoff)[:, inside].argmax(axis=1)]


def woody(epochs, channel, tmin, tmax, max_shift, cutoff):
    """Woody's (1967) filter: match each trial to the average, shift it, average again."""
    first, last = epochs.time_as_index([tmin, tmax], use_rounding=True)
    reach = int(max_shift * epochs.info["sfreq"])
    data = _low_passed(epochs, channel, cutoff)[:, first - reach : last + reach + 1]
    placed = np.lib.stride_tricks.sliding_window_view(data, last - first + 1, axis=1)
    best = np.full(len(data), reach)
    for _ in range(50):
        average = np.take_along_axis(placed, best[:, None, None], axis=1).mean(axis=(0, 1))
        previous, best = best, (placed @ (average - average.mean())).argmax(axis=1)
        if (best == previous).all():
            break
    return (best - reach) / epochs.info["sfreq"]


def hidden_multivariate_pattern(epochs, tmin, tmax, width, n_comp):
    """The posterior mean time of one HMP event between ``tmin`` and ``tmax``, up to a constant."""
    import hmp

    sfreq, count = epochs.info["sfreq"], len(epochs)
    first, last = epochs.times[[0, -1]] - round(tmin * sfreq) / sfreq
    table = pd.DataFrame({"response_time": np.full(count, tmax - tmin)})
    data = hmp.io.utils.hmp_data_format(
        epochs.get_data(), sfreq, first, last, np.arange(count), epochs.ch_names, table
    )
    data = data.expand_dims(recording=["one"]).assign_attrs(sfreq=sfreq)
    with warnings.catch_warnings(record=True), contextlib.redirect_stdout(io.StringIO()):
        prepared = hmp.basedata.default(data, offsets=width / 2, n_comp=n_comp, verbose=False)
        model = hmp.models.EventModel(1, hmp.patterns.HalfSine(round(1e3 * width)))
        model.fit(prepared, verbose=False)
        probability = model.transform(prepared)[1].transpose("trial", "sample", "event")
    return probability.to_numpy()[:, :, 0] @ np.arange(probability.shape[1]) / sfreq
