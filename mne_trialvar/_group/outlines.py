"""The little that is kept of a person's own fit: the responses in each window, in seconds."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from .._decomposition.extended import ExtendedFit
from .._input.units import si_unit
from .._model.separate import ModelFit
from .._numerics.arrays import Array
from .candidates import candidates
from .spreads import GAIN_SDS, JITTERS


@dataclass(frozen=True)
class Response:
    """One field times one time course."""

    field: Array  # (picked channel,) in SI units
    times: Array
    course: Array  # at most one in size
    peak: float
    size: float  # over that of the largest in its window
    strength: float  # log-likelihood that left-out trials gain by it
    jitter_evidence: Array  # on ``JITTERS``
    gain_evidence: Array  # on ``GAIN_SDS``

    def on(self, times: Array) -> Array:
        """The course at other times."""
        return np.nan_to_num(CubicSpline(self.times, self.course, extrapolate=False)(times))


@dataclass(frozen=True)
class Outline:
    """One component in one person. The first response is the one that the fit took for it."""

    channels: list[str]  # the picked ones
    units: list[str]  # (channel,)
    scale: Array  # (channel,) typical size of each one's type
    window: tuple[float, float, float]  # tmin, tmax and max_shift
    responses: list[Response]
    is_sound: bool  # whether the fit can be believed
    polarity: int | None = None
    roi: list[str] | None = None


def outlines_of(fitted: ExtendedFit, model_fit: ModelFit) -> dict[str, Outline]:
    """By the name of each component."""
    layout, found = fitted.layout, {}
    units = [si_unit(layout.info, channel) for channel in layout.picks]
    for index, spec in enumerate(fitted.specs):
        window, responses = spec.window, []
        jitters = JITTERS * window.max_shift * layout.sfreq
        for one in candidates(model_fit.components[index], jitters, GAIN_SDS):
            height = np.abs(one.course).max()
            responses.append(
                Response(
                    height * one.field * layout.scale,
                    layout.times[0] + one.samples / layout.sfreq,
                    one.course / height,
                    layout.times[0] + one.peak / layout.sfreq,
                    *(one.size, one.strength, one.jitter_evidence, one.gain_evidence),
                )
            )
        found[spec.name] = Outline(
            layout.picked_names,
            units,
            layout.scale,
            (window.tmin, window.tmax, window.max_shift),
            responses,
            spec.name not in (*fitted.undetected, *fitted.not_evoked),
            spec.polarity,
            None if spec.roi is None else np.compress(spec.roi, layout.info.ch_names).tolist(),
        )
    return found
