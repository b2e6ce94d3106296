"""The little that is kept of a subject's first fit: the responses in each window, in seconds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from .._input.units import si_unit
from .._numerics.arrays import Array
from .._statistics.subject.fit import SubjectFit
from .candidates import candidates

# The values at which each subject's likelihood is kept
JITTERS = np.geomspace(0.01, 1.2, 32)  # as shares of max_shift
GAIN_SDS = np.geomspace(0.04, 0.8, 16)


@dataclass(frozen=True)
class Response:
    """One topography times one time course."""

    topography: pd.Series  # by picked channel, in SI units
    times: Array
    course: Array  # at most one in size
    peak: float
    size: float  # over that of the largest in its window
    strength: float  # log-likelihood that left-out trials gain by it
    jitter_evidence: Array  # log-likelihood of each of ``JITTERS``
    gain_evidence: Array  # and of ``GAIN_SDS``

    def at(self, times: Array) -> Array:
        """Interpolate the time course. It is zero outside its own times."""
        return np.nan_to_num(CubicSpline(self.times, self.course, extrapolate=False)(times))


@dataclass(frozen=True)
class Outline:
    """One component in one subject. The first response is the one that the fit took for it."""

    scale: pd.Series  # by picked channel, the typical size of its type
    units: dict[str, str]  # by picked channel
    window: tuple[float, float, float]  # tmin, tmax and max_shift
    responses: list[Response]
    is_detected: bool  # and evoked by the events
    polarity: int | None
    roi: list[str]


def outlines_of(fit: SubjectFit) -> dict[str, Outline]:
    """Outline each component of a fit, by its name."""
    fitted, outlines = fit.decomposition, {}
    layout = fitted.layout
    scale = pd.Series(layout.scale, layout.picked_names)
    units = {layout.info.ch_names[k]: si_unit(layout.info, k) for k in layout.picks}
    for spec, model in zip(fitted.specs, fit.model_fit.components, strict=True):
        window, responses = spec.window, []
        for one in candidates(model, JITTERS * window.max_shift * layout.sfreq, GAIN_SDS):
            height = np.abs(one.course).max()
            responses.append(
                Response(
                    height * one.field * scale,
                    layout.times[0] + one.samples / layout.sfreq,
                    one.course / height,
                    layout.times[0] + one.peak / layout.sfreq,
                    one.size,
                    one.strength,
                    one.jitter_evidence,
                    one.gain_evidence,
                )
            )
        outlines[spec.name] = Outline(
            scale,
            units,
            (window.tmin, window.tmax, window.max_shift),
            responses,
            spec.name not in (*fitted.undetected, *fitted.not_evoked),
            spec.polarity,
            [] if spec.roi is None else np.compress(spec.roi, layout.info.ch_names).tolist(),
        )
    return outlines
