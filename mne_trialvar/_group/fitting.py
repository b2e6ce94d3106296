"""The two fits of a person: on their own, and then with what the others say."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sklearn.base import clone

from .._boundary.layout import Layout
from .._estimators.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator
from .._estimators.specs import ComponentSpec
from .._model import Fit
from .outlines import Outline, outlines_of
from .study import Subject
from .template import Template

Templates = Mapping[str, Template]  # by the name of each component that somebody shows


def outline_person(
    subject: Subject, epochs: Any, estimator: LatencyEstimator
) -> dict[str, Outline]:
    """Fit a person alone, and keep only the outline of each component."""
    return outlines_of(*fit_person(subject, epochs, estimator, {})[1:])


def fit_person(
    subject: Subject, epochs: Any, estimator: LatencyEstimator, templates: Templates
) -> tuple[LatencyEstimator, ExtendedFit, Fit]:
    """An ordinary fitted estimator, its model, and that model with the data still in it."""
    estimator = clone(estimator)
    estimator._keeps_state, estimator._guiding = True, partial(_guided, subject, templates)
    fitted = estimator.fit(epochs)._fitted
    del estimator._keeps_state, estimator._guiding
    assert isinstance(fitted, ExtendedFit) and fitted.live is not None
    live, fitted.live = fitted.live, None
    return estimator, fitted, live


def _guided(
    subject: Subject, templates: Templates, spec: ComponentSpec, layout: Layout
) -> ComponentSpec:
    if spec.name not in templates or spec.waveform is not None:
        return spec
    return replace(spec, guide=templates[spec.name].without(subject).guide(layout))
