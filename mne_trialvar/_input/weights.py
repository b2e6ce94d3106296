"""Checking the weights that users give to channels and frequencies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .layout import Layout
from .trials import Trials


def read_channel_weights(weights: Any, trials: Trials, layout: Layout) -> Array:
    """Return (picked channel,) from weights by name, or for all channels or the picked ones."""
    picked, names = layout.picked_names, trials.info.ch_names
    if weights is None:
        return np.ones(len(picked))
    if isinstance(weights, Mapping | pd.Series):
        if unknown := [name for name in dict(weights) if name not in names]:
            raise ValueError(f"channel_weights names {unknown}, which the data do not have.")
        weights = [weights.get(name, 1.0) for name in picked]
    values = _as_numbers("channel_weights", weights)
    if values.shape == (len(names),) != (len(picked),):
        values = values[[names.index(name) for name in picked]]
    if values.shape != (len(picked),):
        raise ValueError(
            f"channel_weights has shape {values.shape}, but the data have {len(names)} channels, "
            f"of which {len(picked)} are picked. Give one weight for each, or a dict by name."
        )
    return _usable("channel_weights", values)


def read_frequency_weights(weights: Any, layout: Layout) -> Array:
    """Return a weight for each frequency of the epoch's Fourier transform but zero."""
    frequencies = np.fft.rfftfreq(len(layout.times), 1 / layout.sfreq)
    if weights is None:
        return np.ones(len(frequencies) - 1)
    if callable(weights):  # never asked about zero, so that 1 / f works
        frequencies = frequencies[1:]
        weights = weights(frequencies)
    values = _as_numbers("frequency_weights", weights)
    if values.shape != frequencies.shape:
        raise ValueError(
            f"frequency_weights gives shape {values.shape}, but there are {len(frequencies)} "
            f"frequencies from {frequencies[0]:g} to {frequencies[-1]:g} Hz. A function such as "
            "lambda freqs: freqs < 20 fits any epochs."
        )
    return _usable("frequency_weights", values[frequencies > 0])


def _as_numbers(name: str, weights: Any) -> Array:
    try:
        return np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must give real numbers, but gives {weights!r}.") from error


def _usable(name: str, values: Array) -> Array:
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise ValueError(f"{name} must be finite, not negative, and not all zero where used.")
    return values / values.max()
