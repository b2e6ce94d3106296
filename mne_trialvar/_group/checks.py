"""What a group needs of its estimator and its people, and what the user must be told of them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from .._estimators.latency import LatencyEstimator
from .._input.messages import warn
from .fitting import Recipe
from .outlines import Outline
from .study import Subject, listed

_SHARED = {"name", "method", "n_components"}  # what makes people comparable


def check_estimator(estimator: Any) -> LatencyEstimator:
    """Require one whose fits can borrow from each other."""
    if not isinstance(estimator, LatencyEstimator):
        raise TypeError(
            f"estimator is a {type(estimator).__name__}, but a group needs one that estimates "
            "latencies, such as TriViAL(), SWALE() or CommonWaveformEstimator()."
        )
    if estimator.method == "published":
        raise ValueError(
            "The published method has no priors through which people could borrow from each other. "
            "Use method='extended' for a group, or fit each person with the estimator itself."
        )
    if getattr(estimator, "n_components", None) == "auto":
        raise ValueError(
            "n_components='auto' would give people different components, which cannot be compared. "
            "Try it on a few people, and give the group that number."
        )
    return estimator


def make_recipe(estimator: Any, overrides: Any) -> Recipe:
    """Check the estimator, and each person's own settings."""
    overrides = {} if overrides is None else overrides
    if not (
        isinstance(overrides, Mapping) and all(isinstance(v, Mapping) for v in overrides.values())
    ):
        raise TypeError(
            "overrides must give a dict of arguments for each subject, as in {'sub-09': "
            f"dict(tmin=0.5, tmax=0.8)}}, but is {overrides!r}."
        )
    recipe = Recipe(check_estimator(estimator), overrides)
    for subject, own in overrides.items():
        allowed = estimator.get_params().keys() - _SHARED
        if wrong := [key for key in own if key not in allowed]:
            raise ValueError(
                f"overrides gives {subject} a {wrong[0]!r}, which cannot differ between people or "
                f"is no argument of {type(estimator).__name__}. Choose from {sorted(allowed)}."
            )
    return recipe


def list_excluded(exclude: Any) -> list[Subject]:
    """Accept None, one subject or several."""
    if exclude is None:
        return []
    return (
        list(exclude)
        if isinstance(exclude, Iterable) and not isinstance(exclude, str)
        else [exclude]
    )


def check_subjects(study: Mapping[Subject, Any], overrides: Any, exclude: Any) -> None:
    """A misspelt name would leave someone in, or with the wrong settings."""
    named = {"exclude": list_excluded(exclude), "overrides": list(overrides or ())}
    for argument, subjects in named.items():
        if unknown := [subject for subject in subjects if subject not in study]:
            raise ValueError(
                f"{argument} names {unknown[0]!r}, who is not in the study. It has {listed(study)}."
            )


def check_channels(outlines: Mapping[Subject, Outline]) -> None:
    """Topographies are compared by the channels' names."""
    counts = pd.Series([name for one in outlines.values() for name in one.channels]).value_counts()
    if apart := [subject for subject, one in outlines.items() if counts[one.channels].max() == 1]:
        raise ValueError(
            f"No other person has any of the picked channels of {listed(apart)}, such as "
            f"{outlines[apart[0]].channels[0]!r}. Name them alike with epochs.rename_channels."
        )


def pass_on(said: Mapping[Subject, str]) -> None:
    """One warning with what the people's fits had to say; of those that are alike, the first."""
    kinds: dict[str, list[Subject]] = {}
    for subject in filter(said.get, said):
        kinds.setdefault(re.sub(r"[-\d.]*\d", "", said[subject]), []).append(subject)
    if kinds:
        texts = (
            f"Of {first}{f' (and likewise {listed(others)})' * bool(others)}: {said[first]}"
            for first, *others in kinds.values()
        )
        warn(f"The fits of {listed(filter(said.get, said))} gave warnings. {' '.join(texts)}")
