"""The two fits of a person: on their own, and then with what the others say."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from sklearn.base import clone

from .._decomposition.extended import ExtendedFit
from .._estimators.component import list_components
from .._estimators.latency import LatencyEstimator, fit_with_trials
from .._input.definitions import list_roi
from .._input.layout import Layout
from .._model.group_prior import GroupPrior
from .._model.separate import ModelFit
from .outlines import Outline, outlines_of
from .study import Subject
from .template import Template

Templates = Mapping[str, Template]  # by the name of each component
_WHICH_PEAK = {"tmin", "tmax", "peak_window", "polarity", "roi", "components"}


@dataclass(frozen=True)
class Recipe:
    """What is fitted to each person."""

    estimator: LatencyEstimator
    overrides: Mapping[Subject, Mapping[str, Any]]
    lacking: Mapping[Subject, set[str]] = field(default_factory=dict)  # channels of a roi

    def of(self, subject: Subject) -> LatencyEstimator:
        """A fresh estimator with that person's settings.

        Where they lack a channel of a roi, the others' response says which peak is meant.
        """
        estimator = clone(self.estimator).set_params(**self.overrides.get(subject, {}))
        if not (lacking := self.lacking.get(subject)):
            return estimator

        def changes(described: Any) -> dict[str, Any]:
            is_whole = lacking.isdisjoint(list_roi(described.roi))
            return {} if is_whole else {"roi": None, "polarity": None}

        if listed := list_components(estimator.get_params().get("components")):
            estimator.set_params(components=[replace(one, **changes(one)) for one in listed])
        return estimator.set_params(**changes(estimator))


def outline_person(subject: Subject, epochs: Any, recipe: Recipe) -> dict[str, Outline]:
    """Fit a person alone, and keep only the outline of each component."""
    return outlines_of(*fit_person(subject, epochs, recipe, {})[1:])


def fit_person(
    subject: Subject, epochs: Any, recipe: Recipe, templates: Templates
) -> tuple[LatencyEstimator, ExtendedFit, ModelFit]:
    """An ordinary fitted estimator, its model, and that model with the data still in it."""
    estimator = recipe.of(subject)
    if _WHICH_PEAK & recipe.overrides.get(subject, {}).keys():
        templates = {}  # the user knows better than the group where this person's response lies
    model_fit = fit_with_trials(estimator, epochs, partial(_prior_for, subject, templates))
    fitted = estimator.decomposition_
    assert isinstance(fitted, ExtendedFit) and model_fit is not None
    return estimator, fitted, model_fit


def _prior_for(
    subject: Subject, templates: Templates, name: str, layout: Layout
) -> GroupPrior | None:
    return templates[name].without(subject).group_prior(layout) if name in templates else None
