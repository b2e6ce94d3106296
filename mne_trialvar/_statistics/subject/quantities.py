"""The names of the quantities that are compared and measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np

DEFAULT = "latency", "jitter", "amplitude"
OF_SHAPE = "onset", "width"
WINDOW_MEAN, AREA_LATENCY = CONVENTIONAL = "window_mean", "area_latency"
OF_PEAK = "peak_latency", "peak_amplitude"
QUANTITIES = *DEFAULT, "gain", *OF_SHAPE, *CONVENTIONAL  # the rows of ``compare_conditions``
MEASURES = *DEFAULT, *CONVENTIONAL, *OF_PEAK  # the columns of ``measure_conditions``


def read_quantities(given: Any) -> list[str]:
    """Check the user's ``quantities``, and return them in the order of the table."""
    if given is None:
        return list(DEFAULT)
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence | np.ndarray | set) or not len(names):
        raise TypeError(f"quantities must list some of {list(QUANTITIES)}, but is {given!r}.")
    for name in names:
        if name not in QUANTITIES:
            raise ValueError(f"quantities has {name!r}, which is none of {list(QUANTITIES)}.")
    return [name for name in QUANTITIES if name in names]


def timing_quantities(moves: bool, widths: bool = False) -> tuple[str, ...]:
    """List the quantities that a component has only if its delay is estimated."""
    if not moves:
        return ()
    return "latency", "jitter", *(OF_SHAPE if widths else ())
