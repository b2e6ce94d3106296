"""The extended method: a trial as a background and components that move, in coloured noise.

Times are in samples. ``fit`` holds the course of a fit, ``fitted`` what can be asked of one, and
``settings`` its thresholds. Other packages use only the names below.
"""

from typing import Any

from .deconvolution import deconvolve
from .dictionary import gaussian_spectra
from .fit import clean_trials, fit, fit_counts, fit_given
from .fitted import Fit
from .frame import Frame, Request
from .guides import Belief, Guide
from .likelihood import Sharpening, Surfaces
from .links import Link
from .noise.artifacts import Screen
from .noise.covariance import Noise
from .noise.levels import Levels
from .noise.space import Space
from .noise.trends import baseline_of
from .own_waves import OwnWave
from .recording import Recording
from .result import Found, Located, Model, Parameters
from .separate import SeparateFits, SeparateModels, fit_separately
from .settings import MIN_KIND
from .waves import Prior, Variations, Wave

AnyFit = Fit | SeparateFits

# The classes that a ``Model`` is made of, for saving it
STORED: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        Frame,
        Levels,
        Link,
        Located,
        Noise,
        Parameters,
        Prior,
        Screen,
        SeparateModels,
        Space,
        Variations,
        Wave,
    )
}

__all__ = [
    "MIN_KIND",
    "STORED",
    "AnyFit",
    "Belief",
    "Fit",
    "Found",
    "Frame",
    "Guide",
    "Model",
    "OwnWave",
    "Recording",
    "Request",
    "SeparateModels",
    "Sharpening",
    "Surfaces",
    "baseline_of",
    "clean_trials",
    "deconvolve",
    "fit",
    "fit_counts",
    "fit_given",
    "fit_separately",
    "gaussian_spectra",
]
