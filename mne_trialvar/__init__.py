"""Single-trial latency and amplitude of M/EEG responses, for MNE-Python."""

from importlib.metadata import version as _version

import lazy_loader as _lazy

# The public names are listed in __init__.pyi. Each is imported when first used, as in MNE, so that
# the command can answer --help without loading the numerical libraries.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)

__version__ = _version("mne-trialvar")
