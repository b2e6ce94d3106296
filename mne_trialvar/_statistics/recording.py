"""The effects of a design on the components of one recording."""

from dataclasses import dataclass

import mne
import numpy as np

from .._boundary.layout import pick_info
from .._boundary.outputs import start_at
from .._estimators.decomposition import FittedComponent
from .._model import OwnWave
from .._numerics.arrays import Array
from .design import Design
from .effects import DELAY, GAIN, JITTER, Effect, Population
from .evidence import Evidence

QUANTITIES = {"latency": DELAY, "jitter": JITTER, "amplitude": GAIN}
MIN_TRIALS = 5  # of each condition


@dataclass(frozen=True)
class Analysis:
    """One component's distribution over the trials, as the design has it."""

    component: FittedComponent
    population: Population
    counted: Array  # (trial,)
    sfreq: float
    mean_gain: float
    shape_p_values: dict[str, float]  # by term
    waves: list[OwnWave]

    @property
    def quantities(self) -> list[str]:
        """Those that are estimated."""
        return list(QUANTITIES) if self.component.window.max_shift else ["amplitude"]

    def effect(self, quantity: str, weights: Array, freedom: float) -> Effect:
        """A weighted sum of the design's coefficients, in seconds or shares of the mean gain."""
        unit = self.mean_gain if quantity == "amplitude" else self.sfreq
        return self.population.effect(QUANTITIES[quantity], weights, freedom).scaled(1 / unit)


def analyse(evidence: Evidence, index: int, design: Design | None) -> Analysis:
    """Find the terms' own waves, and fit the population beside them. No design is one condition."""
    live, component = evidence.live, evidence.fitted.components[index]
    counted, matrix, p_values, waves = live.counted(index), np.ones((len(live.usable), 1)), {}, []
    if design is not None:
        counted, matrix = counted & design.known, design.matrix
        design.check(
            counted, MIN_TRIALS, f"trials that hold {component.name!r} and no large artifact"
        )
        for term in map(":".join, design.terms):
            columns = design.columns_of(term)
            p_values[term], found = live.own_waves(index, matrix[counted], columns, counted)
            waves += found
        if waves and evidence.moves(index):
            live = live.with_own_waves(waves)
    surfaces = live.likelihood(index, waves).of(counted)
    population = Population(surfaces, matrix[counted])
    # The fit's waveform may hold some of a condition's own wave, and is then not quite of gain one.
    mean = population.effect(GAIN, matrix[counted].mean(axis=0), 1)
    mean_gain = mean.value if mean.value > 5 * mean.error else 1.0
    return Analysis(
        component, population, counted, evidence.fitted.layout.sfreq, mean_gain, p_values, waves
    )


def wave_as_evoked(evidence: Evidence, waves: list[OwnWave], comment: str) -> mne.Evoked:
    """The sum of some own waves, on the picked channels."""
    layout, live = evidence.fitted.layout, evidence.live
    info, count = pick_info(layout.info, layout.picks), int(live.usable.sum())
    evoked = mne.EvokedArray(
        live.on_channels(waves), info, layout.times[0], comment, count, verbose="error"
    )
    return start_at(evoked, layout.times[0])
