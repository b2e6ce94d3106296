"""Single-trial latency and amplitude of M/EEG responses, for MNE-Python."""

from importlib.metadata import version as _version

from . import datasets
from ._averaging import compare_averages, plot_averages
from ._estimators.common_waveforms import CommonWaveformEstimator
from ._estimators.component import Component
from ._estimators.erpsub import ERPSUB
from ._estimators.swale import SWALE
from ._estimators.trivial import TriViAL
from ._estimators.weighted import WeightedAverager
from ._report import add_to_report
from ._simulation import SimulatedComponent, simulate_epochs
from ._statistics.conditions import compare_conditions, plot_conditions
from ._statistics.jitter import jitter_test
from ._storage.files import read_estimator

__version__ = _version("mne-trialvar")

__all__ = [
    "ERPSUB",
    "SWALE",
    "CommonWaveformEstimator",
    "Component",
    "SimulatedComponent",
    "TriViAL",
    "WeightedAverager",
    "add_to_report",
    "compare_averages",
    "compare_conditions",
    "datasets",
    "jitter_test",
    "plot_averages",
    "plot_conditions",
    "read_estimator",
    "simulate_epochs",
]
