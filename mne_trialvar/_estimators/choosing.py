"""How many components the extended method finds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._model import LEAST_SHARE, components_alone, fit_model, fit_terms, gain_over, is_supported
from .extended import ExtendedFit
from .specs import ComponentSpec, make_problem


def choose_extended(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec], fewest: int, **limits: Any
) -> tuple[ExtendedFit, list[ExtendedFit], pd.DataFrame]:
    """Fit the ``fewest`` first components, and one more for as long as left-out trials gain.

    Returns the chosen fit, all fits, and a row for each. In a larger fit every component must
    stand out. One that does clearly worse has parted the response badly, so the next is tried too.
    """
    state, empty = fit_model(*make_problem(trials, layout, specs), count=fewest, **limits)
    fits = [ExtendedFit(trials, layout, specs[:fewest], (state, empty))]
    chosen = fits[0]
    smaller = state if fewest == len(specs) else components_alone(state)
    gains = [smaller.log_likelihood - empty.log_likelihood]
    totals = [total := gains[0].mean()]
    for count in range(fewest + 1, len(specs) + 1):
        state = fit_terms(replace(empty, requests=empty.requests[:count]))
        fits.append(ExtendedFit(trials, layout, specs[:count], (state, empty)))
        gains.append(gain_over(smaller, larger := components_alone(state)))
        totals.append(total + gains[-1].mean())
        if fits[-1].unconvincing or fits[-1].contaminated:
            break
        if is_supported(gains[-1]) and gains[-1].mean() > LEAST_SHARE * total:
            chosen, smaller, total = fits[-1], larger, totals[-1]
        elif chosen is not fits[-2] or not is_supported(-gains[-1]):
            break
    table = {
        "n_components": fewest + np.arange(len(fits)),
        "log_likelihood": totals,
        "gain": np.mean(gains, axis=1),
        "gain_se": np.std(gains, axis=1) / np.sqrt(len(trials)),
        "chosen": [fit is chosen for fit in fits],
    }
    return chosen, fits, pd.DataFrame(table)
