"""Measuring trials without their labels, once the waves of a contrast are fitted.

The waves are fitted to the first selection, less the average of the second. Any trial is then taken
to be as likely of the one as of the other.
"""

from dataclasses import replace

import numpy as np

from .courses import update_courses
from .e_step import Placed, expect
from .em import adopt, reweighed
from .moments import expected_ramps
from .patterns import as_left_out
from .posterior import Posterior, uninformed
from .state import State
from .waves import Variations

_EVEN = 0.5
_SWEEPS = 0.05, 0.15, 0.4, 1.0, 1.0, 1.0  # factors of the weights, so that waves enter gradually


def without_labels(state: State) -> State:
    """The state of all clean trials, each matched to waves that were fitted without it."""
    *components, background = state.waves
    waves = [
        replace(wave, prior=replace(wave.prior, presence=_EVEN * wave.prior.presence))
        for wave in components
    ]
    # What the selections differ in beside the components is half there, give or take as much.
    count = len(background.patterns)
    spread = np.full((3, count), _EVEN**2)
    rest = Variations(background.patterns, np.arange(count), background.spectra, *spread)
    posteriors = [uninformed(wave.prior, len(state.usable)) for wave in waves]
    precisions = state.levels.precisions(state.batch.power)
    blind = replace(
        state.with_variations(state.variations.plus(rest)),
        waves=[*waves, background.scaled(_EVEN)],
        posteriors=[*posteriors, Posterior.certain(len(state.usable))],
        usable=state.clean,
        sides=None,
        precisions=precisions,
        weights=state.clean * state.tempering * precisions,
        left_out=None,
    )
    fitted = update_courses(state, state.metric, state.metric.discount(*state.projected), 1.0)[0]
    fitted[-1] = replace(fitted[-1], change=_EVEN * fitted[-1].change)
    metric, projected = blind.metric, (as_left_out(state)[0], blind.projected[1])
    for factor in _SWEEPS:
        placed = [
            Placed(wave, expected_ramps(state.batch, wave, posterior), one.change, one.growth)
            for wave, posterior, one in zip(blind.waves, blind.posteriors, fitted, strict=True)
        ]
        expected = expect(state.batch, metric, projected, placed, factor * blind.weights)
        blind = adopt(blind, expected)
        if factor == 1:
            blind = reweighed(blind, expected)
    return blind
