"""Epochs whose components, delays and gains are known."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.stats import norm, pearson3
from sklearn.utils import Bunch

from ._input.arguments import check_count, check_name, check_number
from ._input.backgrounds import (
    continuous_background,
    cut_background,
    draw_background,
    sensor_places,
    with_neighbours,
)
from ._input.layout import Layout, make_layout
from ._input.outputs import make_epochs, make_evoked
from ._input.trials import Trials, read_trials
from ._numerics.arrays import Array
from ._numerics.shifting import peak_position, shift
from ._numerics.spatial import channel_covariance, make_whitener

_LONGEST_INTERVAL = 30.0  # seconds
_DEFAULT_N_TRIALS = 100


@dataclass(frozen=True, eq=False)
class SimulatedComponent:
    """One response for :func:`simulate_epochs`. The defaults resemble a P3.

    Parameters
    ----------
    name : str
        Names the component's Evoked and columns in the truth.
    peak : float
        Time in seconds of the Gaussian waveform's peak at zero delay.
    width : float
        The Gaussian's standard deviation in seconds.
    waveform : callable | ndarray, shape (n_times,) | None
        Replaces ``peak`` and ``width``: a function of an array of times in seconds, or the values
        at the epoch's times. Its size does not matter.
    snr : float
        Height of the peak over the standard deviation of the noise, at unit gain, on the channel
        where the response is largest.
    polarity : 1 | -1
        Multiplies the response; -1 gives a negativity.
    topography : str | ndarray, shape (n_channels,) | None
        The channel at the centre of a smooth pattern, or the pattern itself, of any size. By
        default the first component is centred on Pz if there is one, and others on a random
        channel. Whatever referencing, projectors or ICA removed from the noise is removed from
        the pattern too.
    jitter : float
        Standard deviation in seconds of the delays. Their mean is made zero.
    skew : float
        Their skewness: 0 for normal delays, or about 1 for the long late tail of real latencies.
    gain_sd : float
        Standard deviation of the log-normally distributed gains. Their mean is made one.
    presence : float
        The share of the trials that have the component, as targets do in an oddball. They are drawn
        at random, and the others have a gain of zero.
    delays : array-like, shape (n_trials,) | None
        Replaces ``jitter``: each trial's delay in seconds, used as given. NaN leaves the component
        out of that trial. For a response-locked component give reaction times, with ``peak``
        relative to the response.
    gains : array-like, shape (n_trials,) | None
        Replaces ``gain_sd``: each trial's gain, used as given.
    """

    name: str = "p3"
    _: KW_ONLY
    peak: float = 0.4
    width: float = 0.05
    waveform: Callable[[Array], Array] | Array | None = None
    snr: float = 1.0
    polarity: int = 1
    topography: str | Array | None = None
    jitter: float = 0.05
    skew: float = 0.0
    gain_sd: float = 0.25
    presence: float = 1.0
    delays: Any = None
    gains: Any = None

    def __post_init__(self) -> None:
        check_name(self.name)
        check_number("peak", self.peak)
        for name in "width", "snr", "jitter", "skew", "gain_sd", "presence":
            check_number(name, getattr(self, name), minimum=0)
        if self.presence > 1:
            raise ValueError(f"presence is a share from 0 to 1, but is {self.presence:g}.")
        if not self.width:
            raise ValueError("width must be above 0 s.")
        if self.polarity not in (1, -1):
            raise ValueError(f"polarity must be 1 or -1, but is {self.polarity!r}.")


# The peaks of a visual ERP beside its P3
_steady_peak = partial(SimulatedComponent, jitter=0.004, gain_sd=0.3)
_ERP_PEAKS = (
    _steady_peak("p1", peak=0.1, width=0.016, snr=0.5, topography="Oz"),
    _steady_peak("n1", peak=0.165, width=0.02, snr=0.8, topography="P7", polarity=-1),
    _steady_peak("p2", peak=0.225, width=0.025, snr=0.6, topography="Cz"),
    _steady_peak("n2", peak=0.29, width=0.03, snr=0.55, topography="Fz", polarity=-1),
    _steady_peak("slow", peak=0.65, width=0.09, snr=0.45, topography="P4"),
)


def simulate_epochs(
    components: SimulatedComponent | str | Sequence[SimulatedComponent | str] | None = None,
    *,
    n_trials: int | None = None,
    background: mne.io.BaseRaw | mne.BaseEpochs | None = None,
    info: mne.Info | None = None,
    sfreq: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    interval: float | tuple[float, float] | None = None,
    random_state: Any = None,
) -> tuple[mne.BaseEpochs, Bunch]:
    """Simulate trials of shifted and scaled responses in noise.

    Parameters
    ----------
    components : SimulatedComponent | "erp" | list of those | None
        The responses. By default one like a P3; an empty list gives noise alone. ``"erp"`` is a
        whole ERP: a P3 among the peaks ``p1``, ``n1``, ``p2``, ``n2`` and a late ``slow`` wave,
        which overlap, hardly move, and have gains of their own. Within a list it stands for those
        five, to go with a P3 of your own.
    n_trials : int | None
        By default as many as the components have ``delays`` or ``gains``, else as many as the
        background holds, else 100.
    background : mne.io.Raw | mne.Epochs | None
        Your own recording as the noise; it is not changed. Raw is cut at random into trials that
        avoid bad annotations and, without an ``interval``, share no sample. Epochs keep their
        times, events and metadata. By default the noise is drawn: 1/f plus alpha, and correlated
        between nearby sensors.
    info : mne.Info | None
        Channels and sampling rate of drawn noise. By default 32 EEG channels with a montage.
    sfreq : float | None
        Sampling rate in hertz of those default channels; 128 by default.
    tmin, tmax : float | None
        Start and end of an epoch in seconds; -0.3 and 1.0 by default.
    interval : float | tuple of float | None
        Seconds from one event to the next, or the bounds of a uniform distribution of them. The
        trials are then cut from one continuous recording, so each also holds its neighbours'
        responses. By default the trials are separate.
    random_state : int | numpy.random.Generator | None
        Seeds the draws. The same seed gives the same noise for any components.

    Returns
    -------
    epochs : mne.Epochs
        The trials, without baseline correction.
    truth : sklearn.utils.Bunch
        ``metadata``: a DataFrame with ``<name>_delay``, ``<name>_latency`` (seconds) and
        ``<name>_amplitude``, indexed like an estimator's ``metadata_``. ``evokeds``: a dict of
        each component's :class:`mne.Evoked` at zero delay and unit gain. ``noise``: the Epochs
        without the responses.

    Examples
    --------
    >>> epochs, truth = simulate_epochs(SimulatedComponent(snr=0.5), random_state=0)
    >>> list(truth.metadata)
    ['p3_delay', 'p3_latency', 'p3_amplitude']
    """
    check_count("n_trials", n_trials, also=[None])
    listed = _list_components(components)
    sizes = (np.size(v) for one in listed for v in (one.delays, one.gains) if v is not None)
    n_trials = n_trials or next(sizes, None)
    rng = np.random.default_rng(random_state)
    noise = _make_noise(background, info, sfreq, tmin, tmax, n_trials, interval, rng)
    with mne.use_log_level("warning"):
        layout = make_layout(noise, None)
    rows = list(map(noise.info.ch_names.index, layout.info.ch_names))
    data = np.zeros(noise.data.shape)
    columns, evokeds = {}, {}
    for component in listed:
        name = component.name
        delays, gains = _draw_delays_and_gains(component, len(noise), rng)
        wave, peak = _make_time_course(component, layout)
        pattern = _make_pattern(component, noise, layout, rows, component is listed[0], rng)
        for k in np.flatnonzero(np.isfinite(delays)):
            data[k, rows] += np.outer(gains[k] * pattern, wave(delays[k]))
        evokeds[name] = make_evoked(np.outer(pattern, wave(0.0)), layout, name, len(noise))
        columns[f"{name}_delay"] = delays
        columns[f"{name}_latency"] = peak + delays
        columns[f"{name}_amplitude"] = gains
    if interval is not None:
        data = with_neighbours(data, noise.events)
    truth = Bunch(
        metadata=pd.DataFrame(columns, index=noise.selection.copy()),
        evokeds=evokeds,
        noise=make_epochs(noise.data.copy(), noise),
    )
    return make_epochs(noise.data + data, noise), truth


def _list_components(given: Any) -> list[SimulatedComponent]:
    """Resolve the argument ``components``, in which "erp" stands for several."""
    if given is None:
        return [SimulatedComponent()]
    if isinstance(given, str) and given == "erp":
        return [SimulatedComponent(width=0.06, skew=1.0), *_ERP_PEAKS]
    components = []
    for one in given if isinstance(given, list | tuple) else [given]:
        if isinstance(one, SimulatedComponent):
            components.append(one)
        elif isinstance(one, str) and one == "erp":
            components += _ERP_PEAKS
        else:
            raise TypeError(
                "components must be a SimulatedComponent, 'erp' or a list of them, but is "
                f"{given!r}."
            )
    names = [component.name for component in components]
    if len(set(names)) < len(names):
        raise ValueError(f"The components are named {names}. Give each a name of its own.")
    return components


def _make_noise(
    background: Any,
    info: mne.Info | None,
    sfreq: float | None,
    tmin: float | None,
    tmax: float | None,
    n_trials: int | None,
    interval: Any,
    rng: np.random.Generator,
) -> Trials:
    """Take the noise from the user's recording, or draw it."""
    if sum(value is not None for value in (background, info, sfreq)) > 1:
        raise ValueError("background, info and sfreq each set the sampling rate. Give only one.")
    if isinstance(background, mne.BaseEpochs):
        if interval is not None:
            raise ValueError("Epochs as background keep their events. For an interval give Raw.")
        if tmin is not None or tmax is not None:
            raise ValueError("Epochs as background keep their times. Crop them instead.")
        trials = read_trials(background)
        if n_trials is None or n_trials == len(trials):
            return trials
        if n_trials > len(trials):
            raise ValueError(f"The background holds {len(trials)} trials, not {n_trials}.")
        return read_trials(background.copy().drop_bad(verbose="error")[:n_trials])
    if isinstance(background, mne.io.BaseRaw):
        info = background.info
    elif background is not None:
        raise TypeError(f"background must be Raw or Epochs, but is a {type(background).__name__}.")
    if info is None:
        sfreq = 128.0 if sfreq is None else sfreq
        check_number("sfreq", sfreq, minimum=1)
        montage = mne.channels.make_standard_montage("biosemi32")
        info = mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
    sfreq = info["sfreq"]
    tmin = -0.3 if tmin is None else tmin
    tmax = 1.0 if tmax is None else tmax
    check_number("tmin", tmin)
    check_number("tmax", tmax, minimum=tmin + 2 / sfreq)
    times = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq
    if interval is not None:
        gaps = rng.uniform(*_check_interval(interval, sfreq), (n_trials or _DEFAULT_N_TRIALS) - 1)
        return continuous_background(background, info, times, gaps, rng)
    if background is None:
        return draw_background(info, times, n_trials or _DEFAULT_N_TRIALS, rng)
    return cut_background(background, times, n_trials, rng)


def _check_interval(interval: Any, sfreq: float) -> tuple[float, float]:
    """Return the shortest and the longest interval in seconds."""
    bounds = tuple(interval) if isinstance(interval, list | tuple) else (interval, interval)
    if len(bounds) != 2:
        raise ValueError(f"interval is {interval!r}. Give seconds, or a shortest and a longest.")
    check_number("interval", bounds[0], minimum=2 / sfreq)
    check_number("The longest interval", bounds[1], minimum=bounds[0])
    if bounds[1] > _LONGEST_INTERVAL:
        raise ValueError(f"interval is {interval!r} s. If in milliseconds, divide it by 1000.")
    return bounds


def _check_values(what: str, values: Any, length: int, per: str, allow_nan: bool = False) -> Array:
    """Return a copy of the user's values, of which each trial, sample or channel needs one."""
    array = np.array(values, dtype=float)
    if array.shape != (length,):
        raise ValueError(
            f"{what} has shape {array.shape}, but needs one value per {per}: {length}."
        )
    if np.isinf(array).any() or (np.isnan(array).any() and not allow_nan):
        raise ValueError(f"{what} must be finite{' or NaN' if allow_nan else ''}.")
    return array


def _draw_delays_and_gains(
    component: SimulatedComponent, n_trials: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return (trial,) delays in seconds and gains, both NaN where a trial lacks the component."""
    delays, spread = rng.normal(size=(2, n_trials))
    if component.skew:
        delays = pearson3.ppf(norm.cdf(delays), component.skew)
    delays = component.jitter * (delays - delays.mean())
    gains = np.exp(np.sqrt(np.log1p(component.gain_sd**2)) * spread)
    if component.delays is not None:
        delays = _check_values("delays", component.delays, n_trials, "trial", allow_nan=True)
    present = np.isfinite(delays)
    if component.gains is not None:
        gains = _check_values("gains", component.gains, n_trials, "trial")
    elif present.any():
        gains /= gains[present].mean()
        if component.presence < 1:
            gains[rng.permutation(n_trials) >= round(component.presence * n_trials)] = 0
    return delays, np.where(present, gains, np.nan)


def _make_time_course(
    component: SimulatedComponent, layout: Layout
) -> tuple[Callable[[float], Array], float]:
    """Return the time course of unit height as a function of the delay, and its peak's time."""
    times, form = layout.times, component.waveform
    if form is None:
        if max(abs(component.peak), component.width, component.jitter) > 10 * abs(times).max():
            raise ValueError(
                f"peak, width or jitter of {component.name!r} lies far beyond the epoch. Times are "
                "in seconds: if these are milliseconds, divide them by 1000."
            )
        centred, width = times - component.peak, component.width
        return lambda delay: np.exp(-(((centred - delay) / width) ** 2) / 2), component.peak
    values = _check_values(
        "waveform", form(times) if callable(form) else form, len(times), "sample"
    )
    if not (height := np.abs(values).max()):
        raise ValueError(f"The waveform of {component.name!r} is zero throughout the epoch.")
    peak = float(times[0] + peak_position(np.abs(values)) / layout.sfreq)
    if callable(form):
        return lambda delay: form(times - delay) / height, peak
    return lambda delay: shift(values, delay * layout.sfreq) / height, peak


def _make_pattern(
    component: SimulatedComponent,
    noise: Trials,
    layout: Layout,
    rows: list[int],
    is_first: bool,
    rng: np.random.Generator,
) -> Array:
    """Return the (modelled channel,) topography at the peak; ``rows`` are those in ``noise``."""
    names, picks, given = layout.info.ch_names, layout.picks, component.topography
    centre = names[rng.choice(picks)]  # always drawn, so that later draws do not depend on it
    if given is None or (component in _ERP_PEAKS and given not in layout.picked_names):
        given = "Pz" if is_first and "Pz" in names else centre
    if isinstance(given, str):
        if given not in names:
            raise ValueError(f"topography={given!r} is none of the data channels {names}.")
        places, types = sensor_places(layout.info), layout.info.get_channel_types()
        size = dict(zip(np.take(types, picks), layout.scale, strict=True))
        pattern = np.exp(-((places - places[names.index(given)]) ** 2).sum(axis=1))
        pattern *= [size.get(kind, 0.0) for kind in types]
    else:
        pattern = _check_values("topography", given, len(noise.info.ch_names), "channel")[rows]
    # Outside the span of the noise, a response could be measured without any error.
    data, asked = layout.picked(noise), pattern[picks] / layout.scale
    patterns = make_whitener(channel_covariance(data)).patterns
    span = np.linalg.qr(patterns / layout.scale[:, None]).Q
    scaled = span @ (span.T @ asked)
    best = np.abs(scaled).argmax()
    if abs(scaled[best]) <= 1e-6 * np.abs(asked).max():
        raise ValueError(
            f"The topography of {component.name!r} is zero on the good channels, at least after "
            "the data's reference and projectors. Give another."
        )
    pattern[picks] = scaled * layout.scale
    noise_sd, height = data[:, best].std(), abs(pattern[picks[best]])
    return pattern * component.polarity * component.snr * noise_sd / height
