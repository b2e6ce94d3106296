"""Single-trial latency and amplitude of M/EEG responses, for MNE-Python."""

from importlib.metadata import version as _version

from . import datasets
from ._estimators.trivial import TriViAL
from ._report import add_to_report
from ._simulation import SimulatedComponent, simulate_epochs

__version__ = _version("mne-trialvar")

__all__ = ["SimulatedComponent", "TriViAL", "add_to_report", "datasets", "simulate_epochs"]
