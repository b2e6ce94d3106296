"""How many components the extended method finds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._input.layout import Layout
from .._input.trials import Trials
from .._model.selection import fit_counts
from .._model.separate import ModelFit
from .extended import ExtendedFit
from .specs import ComponentSpec, make_problem


def choose_extended(
    trials: Trials, layout: Layout, specs: Sequence[ComponentSpec], fewest: int, **limits: Any
) -> tuple[ExtendedFit, list[ExtendedFit], pd.DataFrame]:
    """Fit from ``fewest`` components up. Returns the chosen fit, all fits, and a row for each."""
    best, found, totals, gains = fit_counts(*make_problem(trials, layout, specs), fewest, **limits)
    fits = [
        ExtendedFit(trials, layout, specs[: fewest + k], ModelFit.of(one))
        for k, one in enumerate(found)
    ]
    table = {
        "n_components": fewest + np.arange(len(fits)),
        "log_likelihood": totals,
        "gain": np.mean(gains, axis=1),
        "gain_se": np.std(gains, axis=1) / np.sqrt(len(trials)),
        "chosen": np.arange(len(fits)) == best,
    }
    return fits[best], fits, pd.DataFrame(table)
