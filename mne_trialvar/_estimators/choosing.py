"""How many components the extended method finds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._model import components_alone, fit_model, fit_terms, gain_over, is_supported
from .extended import ExtendedFit
from .specs import ComponentSpec, make_problem


def choose_extended(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec], fewest: int, **limits: Any
) -> tuple[ExtendedFit, list[ExtendedFit], pd.DataFrame]:
    """Fit the ``fewest`` first components, and one more for as long as left-out trials gain.

    Returns the chosen fit, all fits, and a row for each. In a larger fit every component must
    stand out.
    """
    state, empty = fit_model(*make_problem(trials, layout, specs), count=fewest, **limits)
    fits = [ExtendedFit(trials, layout, specs[:fewest], (state, empty))]
    chosen = fits[0]
    smaller = state if fewest == len(specs) else components_alone(state)
    gains = [smaller.log_likelihood - empty.log_likelihood]
    for count in range(fewest + 1, len(specs) + 1):
        state = fit_terms(replace(empty, requests=empty.requests[:count]))
        fits.append(ExtendedFit(trials, layout, specs[:count], (state, empty)))
        gains.append(gain_over(smaller, larger := components_alone(state)))
        if fits[-1].unconvincing or fits[-1].contaminated or not is_supported(gains[-1]):
            break
        chosen, smaller = fits[-1], larger
    means = np.mean(gains, axis=1)
    table = {
        "n_components": fewest + np.arange(len(fits)),
        "log_likelihood": means.cumsum(),
        "gain": means,
        "gain_se": np.std(gains, axis=1) / np.sqrt(len(trials)),
        "chosen": [fit is chosen for fit in fits],
    }
    return chosen, fits, pd.DataFrame(table)
