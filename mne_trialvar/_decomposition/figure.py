"""What the figure of a latency estimator shows of a fit."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from .._input.trials import Trials
from .._numerics.arrays import Array
from .._plots.latency import Averages, Panel, plot_latencies
from .base import Decomposition, artifacts_among
from .unsmearing import parts_of_average


def plot_fit(fitted: Decomposition, trials: Trials, shown: Array | None) -> Figure:
    """Draw the clean trials at the ``shown`` channels, by default at each component's own.

    With a contrast these are the trials of its first selection, less the second's average.
    """
    layout, estimates = fitted.layout, fitted.locate(trials)
    alone = fitted.alone(trials)
    artifacts = artifacts_among(estimates)
    which = ~artifacts | artifacts.all()
    subtitle = ""
    if fitted.contrast:
        alone = fitted.contrast.less_reference(alone, layout)
        first, second = fitted.contrast.names
        subtitle = f": trials less {second}"
        sides = fitted.sides_of(trials, estimates)
        if sides is not None and 1 in sides[which]:
            which &= sides > 0
            subtitle = f": {first} less {second}"
    panels = []
    for one in fitted.components:
        found = estimates[one.name]
        weights = one.site(layout)
        if shown is not None:
            weights = np.bincount(shown, minlength=len(weights)) / len(shown)
        panels.append(
            Panel(
                one.name + subtitle,
                one.window.times,
                (one.window.tmin, one.window.tmax),
                one.waveform,
                one.peak,
                one.column,
                weights,
                found.delay[which],
                one.peak + found.delay[which],
                found.amplitude[which],
                None if found.latency_sd is None else found.latency_sd[which],
            )
        )
    averages = Averages(*parts_of_average(fitted, fitted.given_labels(trials, estimates), which))
    return plot_latencies(replace(alone, data=alone.data[which]), layout, panels, averages)
