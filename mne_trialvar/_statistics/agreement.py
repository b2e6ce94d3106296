"""Holding the model's effects against those of the plain averages."""

from collections.abc import Mapping

import numpy as np

from .._input.messages import warn
from .._input.units import shown_unit
from .subject.conventional import AREA_LATENCY
from .subject.effects import Effect

_ERRORS = 3.0  # standard errors by which two estimates must differ
_SHARE = 0.5  # of the larger one, likewise
_LEVEL = 0.01
_ADVICE = (
    "Look at both in plot_conditions, and say which deflection is meant with polarity, roi or "
    "contrast."
)


def warn_if_means_differ(name: str, term: str, plain: Effect, implied: Effect, unit: str) -> None:
    """For one contrast. ``implied`` is what the model's effects would make of the window's mean."""
    factor, shown = shown_unit(unit)
    gap, larger = abs(plain.value - implied.value), max(abs(plain.value), abs(implied.value))
    if gap > max(_ERRORS * np.hypot(plain.error, implied.error), _SHARE * larger):
        warn(
            f"The plain averages disagree with the fit of {name!r}: {term} is "
            f"{factor * plain.value:.2g} {shown} in the window's mean, but the effects on latency, "
            f"jitter and amplitude would make it {factor * implied.value:.2g} {shown}. So "
            f"something else differs there, such as a wave of its own. {_ADVICE}"
        )


def warn_if_latencies_differ(name: str, term: str, effects: Mapping[str, Effect]) -> None:
    """For one contrast, whose effects are given by quantity."""
    ours, theirs = effects.get("latency"), effects[AREA_LATENCY]
    if not (ours and theirs.p_value < _LEVEL):
        return
    # What else lies in the window dilutes an area latency's effect, so only a larger one is odd.
    apart = abs(ours.value - theirs.value) > _ERRORS * np.hypot(ours.error, theirs.error)
    if apart and ours.value / theirs.value < _SHARE:
        warn(
            f"The plain averages disagree with the fit of {name!r}: {term} is "
            f"{1e3 * ours.value:.0f} ms in its latency, but {1e3 * theirs.value:.0f} ms in the "
            f"area latency. {_ADVICE}"
        )
