"""The tools of Takeda et al. for judging and using a fit by either method."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.fft import next_fast_len

from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.spatial import channel_covariance, make_whitener
from .._papers.linalg import centre
from .._papers.takeda.filter import spatial_filter
from .._papers.takeda.waveforms import apply_filters, shift_filters
from .base import Decomposition, FitInput, FittedComponent
from .extended import ExtendedFit


def spatial_filters(task: FitInput, fitted: Decomposition) -> pd.DataFrame:
    """Compute the (picked channel, component) filters of Takeda et al. (2014)."""
    layout = task.layout
    whitener = make_whitener(channel_covariance(layout.picked(task.trials)), task.rank)
    filters = {
        one.name: spatial_filter(one.waveform[layout.picks], whitener, one.peak_sample)
        for one in fitted.components
    }
    return pd.DataFrame(filters, pd.Index(layout.picked_names, name="channel"))


def residual(trials: Trials, fitted: Decomposition) -> Array:
    """Compute Eq. 8 on the picked channels of the fitted trials, less each trace's mean."""
    model = fitted.superpose(fitted.estimates, list(fitted.estimates))
    return centre(fitted.layout.picked(trials) - model[:, fitted.layout.picks])


def residual_moments(task: FitInput, fits: Sequence[Decomposition]) -> Array:
    """Return (the data and then each fit's residual, mean and SD over trials, channel, time).

    Trials with a large artifact are left out, as they were in the fits.
    """
    data = centre(task.layout.picked(task.trials))
    residuals = (residual(task.trials, fit) if fit else data for fit in (None, *fits))
    clean = ~np.broadcast_to(fits[0].artifacts, len(data))
    return np.array([(one[clean].mean(axis=0), one[clean].std(axis=0)) for one in residuals])


def contaminated(fitted: Decomposition, own: FittedComponent, others: Sequence[str]) -> Array:
    """Add the other components to one, as an average aligned on it holds them (Takeda et al. 2014).

    For the published method the model is the paper's: circular shifts and no gains.
    """
    layout, n_times = fitted.layout, len(own.window.times)
    total = own.waveform.copy()
    anchor = own.lag_in_epoch(fitted.estimates[own.name].delay, layout)
    for other in map(fitted.component, others):
        found = fitted.estimates[other.name]
        lags = other.lag_in_epoch(found.delay, layout) - anchor
        period = n_times
        gains = np.ones(len(lags))
        if isinstance(fitted, ExtendedFit):
            furthest = int(np.abs(np.nan_to_num(lags)).max())
            period = next_fast_len(2 * (n_times + len(other.window.times) + furthest))
            gains = np.nan_to_num(found.amplitude)
        mean = gains @ shift_filters(lags, period) / np.isfinite(anchor).sum()
        total += apply_filters(other.waveform, mean, period)[:, :n_times]
    return total
