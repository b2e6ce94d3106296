"""Checking the times that users give: windows, shifts and columns of event times."""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .arguments import check_number
from .layout import Layout
from .messages import warn
from .misses import find_misses, misses_in_words
from .trials import Trials

_MIN_SAMPLES = 3
IN_SECONDS = "Times are in seconds: if these are milliseconds, divide them by 1000."


@dataclass(frozen=True)
class Window:
    """Where a response lies at its average latency and how far it moves, in seconds."""

    tmin: float
    tmax: float
    max_shift: float
    times: Array  # the component's own time axis: the epoch's, or one around its event

    @property
    def samples(self) -> slice:
        """The part of ``times`` between ``tmin`` and ``tmax``."""
        first, last = (int(abs(self.times - t).argmin()) for t in (self.tmin, self.tmax))
        return slice(first, last + 1)

    @property
    def inside(self) -> Array:
        """The times between ``tmin`` and ``tmax``."""
        return self.times[self.samples]


def make_window(
    layout: Layout,
    tmin: float | None,
    tmax: float | None,
    max_shift: float | None,
    events: Array | None = None,
) -> Window:
    """Fill in defaults and check. With ``events`` (seconds, per trial) times are relative to them.

    By default the window runs from time zero to the epoch's end, or around events over what the
    typical trial holds, and ``max_shift`` is a quarter of its length.
    """
    for name, value in ("tmin", tmin), ("tmax", tmax):
        if value is not None:
            check_number(name, value)
    step = 1 / layout.sfreq
    first, last = layout.times[[0, -1]].tolist()
    if events is None:
        start = max(first, 0.0) if last > _MIN_SAMPLES * step else first
        stop = last
    else:
        start, stop = layout.times[[0, -1]] - np.nanmedian(events)
        first -= np.nanmax(events)
        last -= np.nanmin(events)
    tmin = start if tmin is None else tmin
    tmax = stop if tmax is None else tmax
    slack = 1.5 * step  # resampling moves an epoch's last sample by up to one
    if min(tmin, tmax) < first - slack or max(tmin, tmax) > last + slack:
        in_ms = max(abs(tmin), abs(tmax)) > 10 * max(abs(first), abs(last))
        raise ValueError(
            f"The window runs from tmin={tmin:g} to tmax={tmax:g} s, but the epochs cover "
            f"{first:g} to {last:g} s{'' if events is None else ' around the event'}. "
            + (IN_SECONDS if in_ms else "Narrow the window or cut longer epochs.")
        )
    tmin = max(tmin, first)
    tmax = min(tmax, last)
    if tmax - tmin < (_MIN_SAMPLES - 1.001) * step:
        raise ValueError(
            f"The window from tmin={tmin:g} to tmax={tmax:g} s holds fewer than {_MIN_SAMPLES} "
            f"samples at {layout.sfreq:g} Hz. Put tmax further after tmin."
        )
    max_shift = (tmax - tmin) / 4 if max_shift is None else max_shift
    check_number("max_shift", max_shift, minimum=0)
    if max_shift >= (duration := np.ptp(layout.times)):
        raise ValueError(
            f"max_shift={max_shift:g} s, but the epochs last {duration:g} s. {IN_SECONDS}"
        )
    times = layout.times
    if events is not None:
        times = np.arange(round(tmin / step), round(tmax / step) + 1) * step
    return Window(float(tmin), float(tmax), float(max_shift), times)


def event_times(trials: Trials, column: str) -> Array:
    """Read each trial's event time in seconds from a metadata column; NaN where it has none."""
    if trials.metadata is None or column not in trials.metadata:
        has = "no metadata" if trials.metadata is None else f"columns {list(trials.metadata)}"
        raise ValueError(
            f"Column {column!r} is needed, but the data have {has}. Add it to epochs.metadata, "
            "for instance with mne.epochs.make_metadata."
        )
    series = trials.metadata[column].infer_objects()
    if series.isna().all():
        return np.full(len(series), np.nan)
    if series.dtype.kind not in "iuf":
        raise TypeError(
            f"Column {column!r} is not numeric: it holds values like {series.dropna().iloc[0]!r}. "
            "It must hold seconds, and NaN for trials without the event; see pandas.to_numeric."
        )
    values = series.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"Column {column!r} holds inf. Use NaN for trials without the event.")
    first, last = trials.times[[0, -1]]
    if (missed := find_misses(values, (first, last))).any():
        warn(
            f"{misses_in_words(values, missed, column)} Those trials are taken to lack the event. "
            "If it is a time, add 1e-6 to it."
        )
        if np.isnan(values := np.where(missed, np.nan, values)).all():
            return values
    if np.nanmedian(abs(values)) > 10 * max(abs(first), abs(last)):
        raise ValueError(
            f"Column {column!r} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, but the "
            f"epochs end at {last:g} s. If it is in milliseconds, divide it by 1000."
        )
    return values
