"""Weights that the user gives to WeightedAverager, and finding their trials again."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from .._input.trials import Trials
from .._numerics.arrays import Array


def read_sample_weight(given: Any, trials: Trials, kept: Array, groups: Array) -> Array:
    """The checked (trial, channel) weights, which are zero where not ``kept``."""
    if isinstance(given, pd.Series) and given.index.is_unique:
        labelled = set(given.index) == set(trials.selection) and len(given) == len(trials)
        if labelled and not isinstance(given.index, pd.RangeIndex):  # as epochs.metadata is
            given = given.loc[trials.selection]
    try:
        weights = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"sample_weight must hold one number for each trial: {error}") from None
    if weights.shape != (len(trials),):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {len(trials)} trials. Give one "
            "weight for each trial that is left after dropping bad ones."
        )
    if len(wrong := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"sample_weight is {weights[wrong[0]]} for trial {wrong[0]}, but must be finite and "
            "not negative. Give 0 to leave a trial out."
        )
    weights = weights[:, None] * kept
    if not all(weights[groups == k].any(axis=0).all() for k in range(groups.max() + 1)):
        raise ValueError("sample_weight is 0 for every trial of an average. Give some a weight.")
    return np.asarray(weights / weights.max())


def fingerprints(data: Array) -> Array:
    """A number for each trial that depends on all of its samples."""
    digests = (hashlib.blake2b(trial.tobytes(), digest_size=8).digest() for trial in data)
    return np.frombuffer(b"".join(digests), "<i8").copy()


def look_up(marks: Array, seen: Array) -> Array:
    """The position of each trial among the fitted ones."""
    if np.array_equal(marks, seen):
        return np.arange(len(seen))
    positions = {mark: k for k, mark in enumerate(seen.tolist())}
    if new := sum(mark not in positions for mark in marks.tolist()):
        raise ValueError(
            f"The weights were given by sample_weight, and {new} of these trials are not among the "
            "fitted ones. Fit again with weights for them, or without sample_weight."
        )
    return np.array([positions[mark] for mark in marks.tolist()])
