"""A fixture with which tests share fits of the extended model.

The three latency estimators ask the model for the very same fit of the same trials, and so do many
tests. The model is deterministic, so it runs once for each set of arguments. All that the
estimators do before and after it still runs every time.
"""

import inspect
import sys
from dataclasses import replace

import joblib
import numpy as np
import pytest

from mne_trialvar._model.fit import fit

_N_KEPT = 40
_fits = {}


def _fit_once(*args, **kwargs):
    bound = inspect.signature(fit).bind(*args, **kwargs)
    bound.apply_defaults()
    arguments = dict(bound.arguments)
    requests = arguments["requests"]
    arguments["requests"] = [
        replace(r, peak_range=np.array(r.peak_window, float)) for r in requests
    ]
    arguments["count"] = arguments["count"] or len(requests)
    key = joblib.hash(arguments)
    _fits[key] = _fits.pop(key, None) or fit(*args, **kwargs)
    if len(_fits) > _N_KEPT:
        del _fits[next(iter(_fits))]
    return _fits[key]


@pytest.fixture(autouse=True, scope="module")
def shared_fits():
    """Import this into a test module, or into the ``conftest.py`` of its folder."""
    # This loads every module that calls ``fit``.
    import mne_trialvar._estimators.trivial  # noqa: F401

    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("mne_trialvar.") and vars(module).get("fit") is fit:
                patch.setattr(module, "fit", _fit_once)
        yield
