"""Weights that the user gives to WeightedAverager, and finding their trials again."""

from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from .._input.trials import Trials
from .._numerics.arrays import Array
from .._papers.ivannikov.weighting import group_totals


def read_sample_weight(given: Any, trials: Trials, kept: Array, groups: Array) -> Array:
    """Check the weights, and return (trial, channel) ones that are zero where not ``kept``."""
    if (
        isinstance(given, pd.Series)
        and not isinstance(given.index, pd.RangeIndex)
        and set(given.index) == set(trials.selection)
        and given.index.nunique() == len(given) == len(trials)
    ):
        given = given.loc[trials.selection]  # it is indexed as epochs.metadata is
    try:
        weights = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"sample_weight must hold one number for each trial: {error}") from None
    if weights.shape != (len(trials),):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {len(trials)} trials. Give one "
            "weight for each trial that is left after dropping bad ones."
        )
    for trial, weight in enumerate(weights):
        if not 0 <= weight < np.inf:
            raise ValueError(
                f"sample_weight is {weight} for trial {trial}, but must be finite and not "
                "negative. Give 0 to leave a trial out."
            )
    weights = weights[:, None] * kept
    if not group_totals(weights, groups).all():
        raise ValueError("sample_weight is 0 for every trial of an average. Give some a weight.")
    return weights / weights.max()


def fingerprints(data: Array) -> Array:
    """Compute a number for each trial that depends on all of its samples."""
    digests = (blake2b(trial.tobytes(), digest_size=8).digest() for trial in data)
    return np.frombuffer(b"".join(digests), "<i8").copy()


def look_up(marks: Array, seen: Array) -> list[int] | slice:
    """Find each trial's position among the fitted ones, by their fingerprints."""
    if np.array_equal(marks, seen):  # copies of a trial may have weights of their own
        return np.s_[:]
    positions = {mark: k for k, mark in enumerate(seen)}
    if n_new := np.isin(marks, seen, invert=True).sum():
        raise ValueError(
            f"The weights were given by sample_weight, and {n_new} of these trials are not among "
            "the fitted ones. Fit again with weights for them, or without sample_weight."
        )
    return [positions[mark] for mark in marks]
