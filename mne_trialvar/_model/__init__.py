"""The extended method: a trial as a sum of terms, each with its delay and gain, in coloured noise.

Times are in samples. ``fit`` holds the course of a fit, and ``settings`` its thresholds. Other
packages use only the names below.
"""

from .bases import Basis, peak_basis, recentred, widths_of
from .batch import Batch
from .deconvolution import deconvolve
from .delayed import Delayed, curvature
from .em import converge, iterate, look
from .evidence import is_ongoing, is_supported
from .fit import fit_given, fit_model, fit_terms
from .frame import Frame, Request
from .guides import Belief, Guide
from .marginals import integrate_others, shape_and_slope
from .neighbours import first_sample
from .noise.artifacts import Screen
from .noise.covariance import Noise
from .noise.levels import Levels
from .noise.space import SLOW, Space
from .noise.trends import baseline_of
from .parameters import Link, Prior, Term, rows_of
from .posterior import Posterior, uninformed
from .priors import first_prior, jitter_evidence, normal
from .recording import Recording
from .result import Found, Located, Model, Parameters
from .search.comparing import components_alone, gain_over
from .search.moves import add_terms
from .search.peaks import gaussian_spectra
from .search.residual import isolated, mean_residual
from .search.verdicts import Beside, peaks_beside, stands_out
from .search.windows import blank_term, from_average
from .settings import LEAST_SHARE
from .sightings import Sighting, group_gains, guided_peak, sightings, without_prior
from .state import State
from .waveforms import final_waveforms, members_of

__all__ = [
    "LEAST_SHARE",
    "SLOW",
    "Basis",
    "Batch",
    "Belief",
    "Beside",
    "Delayed",
    "Found",
    "Frame",
    "Guide",
    "Levels",
    "Link",
    "Located",
    "Model",
    "Noise",
    "Parameters",
    "Posterior",
    "Prior",
    "Recording",
    "Request",
    "Screen",
    "Sighting",
    "Space",
    "State",
    "Term",
    "add_terms",
    "baseline_of",
    "blank_term",
    "components_alone",
    "converge",
    "curvature",
    "deconvolve",
    "final_waveforms",
    "first_prior",
    "first_sample",
    "fit_given",
    "fit_model",
    "fit_terms",
    "from_average",
    "gain_over",
    "gaussian_spectra",
    "group_gains",
    "guided_peak",
    "integrate_others",
    "is_ongoing",
    "is_supported",
    "isolated",
    "iterate",
    "jitter_evidence",
    "look",
    "mean_residual",
    "members_of",
    "normal",
    "peak_basis",
    "peaks_beside",
    "recentred",
    "rows_of",
    "shape_and_slope",
    "sightings",
    "stands_out",
    "uninformed",
    "widths_of",
    "without_prior",
]
