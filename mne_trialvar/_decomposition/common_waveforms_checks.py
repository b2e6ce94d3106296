"""What is derived from a fit of several components by either method, to judge and use it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.fft import next_fast_len

from .._input.messages import warn
from .._input.trials import Trials
from .._numerics.arrays import Array
from .._numerics.spatial import channel_covariance, make_whitener
from .._papers.takeda.filter import spatial_filter
from .._papers.takeda.waveforms import average_shifted, distinctness
from .base import Decomposition, FittedComponent, in_epoch
from .published.common_waveforms import ALPHA, PublishedFit

# Below this, separating two waveforms costs over 30 times the variance of a plain average.
_ALIKE = 0.03
_OVERLAP = 0.1  # of the shorter window


def spatial_filters(trials: Trials, fitted: Decomposition, rank: int | None) -> pd.DataFrame:
    """The (picked channel, component) filters of Takeda et al. (2014)."""
    layout = fitted.layout
    whitener = make_whitener(channel_covariance(layout.picked(trials)), rank)
    filters = {
        one.name: spatial_filter(
            one.waveform[layout.picks], whitener, int(np.abs(one.window.times - one.peak).argmin())
        )
        for one in fitted.components
    }
    return pd.DataFrame(filters, pd.Index(layout.picked_names, name="channel"))


def residual_moments(trials: Trials, fits: Sequence[Decomposition]) -> Array:
    """(the data and then each fit's residual, mean and SD over trials, picked channel, time)."""
    layout = fits[0].layout
    data = layout.picked(trials)

    def moments(residual: Array) -> Array:
        residual = residual - residual.mean(axis=2, keepdims=True)
        return np.stack([residual.mean(axis=0), residual.std(axis=0)])

    def left_by(fit: Decomposition) -> Array:
        if isinstance(fit, PublishedFit):
            return fit.residual(trials)
        return data - fit.reconstruct(trials, list(fit.estimates))[:, layout.picks]

    return np.stack([moments(data), *(moments(left_by(fit)) for fit in fits)])


def warn_if_exhausted(evidence: pd.DataFrame, most: int) -> None:
    """Say so if the search for the number of components ended only at its limit."""
    chosen = evidence[evidence["chosen"]].iloc[0]
    if "p_value" in chosen and chosen["p_value"] < ALPHA:
        warn(
            f"The residual test still rejects at max_components={most}, so the number of "
            "components was not found. The test is too eager in noise that is not white, as EEG "
            "is: use method='extended', or judge from plot_evidence()."
        )
    elif "p_value" not in chosen and chosen["n_components"] == most:
        warn(f"The search ended at max_components={most}; raise it to look for more.")


def not_evoked(fitted: Decomposition, own: FittedComponent, others: list[FittedComponent]) -> Array:
    """``own`` plus the others as an average aligned on it holds them (Takeda et al. 2014).

    For the published method the model is the paper's: circular shifts and no gains.
    """
    total, n_times = own.waveform.copy(), len(own.window.times)
    anchor = fitted.estimates[own.name].delay + own.window.times[0]
    present = np.isfinite(anchor)
    for other in others:
        estimated = fitted.estimates[other.name]
        lags = (estimated.delay + other.window.times[0] - anchor)[present] * fitted.layout.sfreq
        period, gains = n_times, np.ones(len(lags))
        if not isinstance(fitted, PublishedFit):
            furthest = int(np.abs(np.nan_to_num(lags)).max())
            period = next_fast_len(2 * (n_times + len(other.window.times) + furthest))
            gains = estimated.amplitude[present]
        total += average_shifted(other.waveform, lags, gains, period)[:, :n_times]
    return total


def warn_if_alike(fitted: Decomposition) -> None:
    """Name each pair of waveforms that overlap and move together."""
    layout = fitted.layout
    wrap = isinstance(fitted, PublishedFit)  # its waveforms all span the whole epoch
    for pair in combinations(fitted.components, 2):
        delays = np.column_stack([fitted.estimates[one.name].delay for one in pair])
        both = delays[np.isfinite(delays).all(axis=1)]
        if not len(both):
            continue
        typical = both.mean(axis=0)
        spans = np.array([(one.window.tmin, one.window.tmax) for one in pair]) + typical[:, None]
        shared = spans[:, 1].min() - spans[:, 0].max()
        if not wrap and shared <= _OVERLAP * np.diff(spans).min():
            continue
        # Their sum is well determined even where its parts are not.
        whole = sum(in_epoch(one, at, layout) for one, at in zip(pair, typical, strict=True))
        whole = np.asarray(whole)[layout.picks] / layout.scale[:, None]
        if distinctness(delays * layout.sfreq, whole) < _ALIKE:
            warn(
                f"The delays of {pair[0].name!r} and {pair[1].name!r} are too alike to separate "
                f"them: their difference has an SD of {1e3 * np.diff(both).std():.1f} ms. Only "
                "their sum can be trusted. Merge them into one component"
                + ("." if wrap else ", or give them windows that do not overlap.")
            )
