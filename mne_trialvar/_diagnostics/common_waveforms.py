"""Whether the components of a CommonWaveformEstimator were counted, and can be told apart."""

from itertools import combinations

import numpy as np
import pandas as pd

from .._decomposition.base import Decomposition, on_picks
from .._decomposition.published.common_waveforms import ALPHA, TakedaFit
from .._input.messages import warn
from .._papers.takeda.waveforms import separable_share

# Below this, separating two waveforms costs over 30 times the variance of a plain average.
_MIN_SEPARABLE_SHARE = 0.03
_MIN_WINDOW_OVERLAP = 0.1  # of the shorter window


def warn_if_exhausted(evidence: pd.DataFrame, most: int) -> None:
    """Warn if the search for the number of components ended only at its limit."""
    last = evidence.iloc[-1]
    if "p_value" in last:
        if last["p_value"] < ALPHA:
            warn(
                f"The residual test still rejects at max_components={most}, so the number of "
                "components was not found. The test is too eager in noise that is not white, as "
                "EEG is: use method='extended', or judge from plot_evidence()."
            )
    elif last["chosen"] and last["n_components"] == most:
        warn(f"The search ended at max_components={most}; raise it to look for more.")


def warn_if_alike(fitted: Decomposition) -> None:
    """Name each pair of waveforms that overlap and move together."""
    layout = fitted.layout
    wraps = isinstance(fitted, TakedaFit)  # its waveforms all span the whole epoch
    for pair in combinations(fitted.components, 2):
        delays = np.array([fitted.estimates[one.name].delay for one in pair])
        both = delays[:, np.isfinite(delays).all(axis=0)]
        if not both.size:
            continue
        typical = both.mean(axis=1)
        starts, stops = np.transpose([(one.window.tmin, one.window.tmax) for one in pair]) + typical
        if not wraps and min(stops) - max(starts) <= _MIN_WINDOW_OVERLAP * min(stops - starts):
            continue
        # Their sum is well determined even where its parts are not.
        whole = pair[0].in_epoch(typical[0], layout) + pair[1].in_epoch(typical[1], layout)
        if separable_share(delays * layout.sfreq, on_picks(whole, layout)) < _MIN_SEPARABLE_SHARE:
            warn(
                f"The delays of {pair[0].name!r} and {pair[1].name!r} are too alike to separate "
                f"them: their difference has an SD of {1e3 * np.diff(both.T).std():.1f} ms. Only "
                "their sum can be trusted. Merge them into one component"
                + ("." if wraps else ", or give them windows that do not overlap.")
            )
