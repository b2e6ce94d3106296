"""Single-trial latency and amplitude of M/EEG responses, for MNE-Python."""

from importlib.metadata import version as _version

from ._estimators.trivial import TriViAL

__version__ = _version("mne-trialvar")

__all__ = ["TriViAL"]
