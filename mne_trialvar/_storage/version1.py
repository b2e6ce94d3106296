"""Fits of format version 1, as today's objects. Release 0.1.0 saved and pickled in it.

It held each object's attributes as they were then. The parts of the model arrive here as plain
records, of which only the attributes are read; all else arrives in today's classes.
"""

import copy
from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any

from .. import _model
from . import version0
from .schema import KINDS

_RECORDS = {
    *"model parameters located frame request term basis prior link guide belief".split(),
    *("noise", "noise levels", "space", "screen"),
}


def build(label: str, content: Any) -> Any:
    """An object of an HDF5 file, as a pickle of it would load."""
    if label in _RECORDS:
        return SimpleNamespace(**content)
    if label == "peak":
        return KINDS[label].cls(*content)
    instance: Any = object.__new__(KINDS[label].cls)
    vars(instance).update(upgraded(content))
    return instance


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes, with today's model in its fit."""
    if "_fitted" not in state:
        return state
    fitted = copy.copy(state["_fitted"])  # estimators in one pickle may share it
    if "responses" in vars(fitted):
        version0.upgrade(fitted)
    if "model" in vars(fitted):  # the extended method
        fitted.model = model_from(fitted.model)
        fitted.specs = [replace(spec, guide=guide_from(spec.guide)) for spec in fitted.specs]
    elif "_scorer" in vars(fitted):  # a published one
        fitted._scorer = scorer = copy.copy(fitted._scorer)
        scorer.model = scorer.model and model_from(scorer.model)
    return state | {"_fitted": fitted}


def model_from(old: Any) -> _model.Model:
    """The model of an extended fit, or that which scores a published one."""
    learned = old.parameters
    noise_alone, levels_alone = learned.noise_alone
    parameters = _as(
        _model.Parameters,
        learned,
        frame=_as(_model.Frame, learned.frame),
        space=_as(_model.Space, learned.space),
        screen=_as(_model.Screen, learned.screen),
        requests=[_as(_model.Request, r, guide=guide_from(r.guide)) for r in learned.requests],
        terms=[_term_from(term) for term in learned.terms],
        noise=_as(_model.Noise, learned.noise),
        noise_with_artifacts=_as(_model.Noise, learned.noise_with_artifacts),
        levels=_as(_model.Levels, learned.levels),
        noise_alone=(_as(_model.Noise, noise_alone), _as(_model.Levels, levels_alone)),
    )
    located = [_as(_model.Located, one) for one in old.located]
    return _as(_model.Model, old, parameters=parameters, located=located)


def guide_from(old: Any) -> _model.Guide | None:
    """What a group said of a component, if anything."""
    return old and _as(_model.Guide, old, **_beliefs_from(old))


def _term_from(old: Any) -> _model.Term:
    link = _as(_model.Link, old.prior.link)
    prior = _as(_model.Prior, old.prior, link=link, **_beliefs_from(old.prior))
    basis = _as(_model.Basis, old.basis)
    return _as(_model.Term, old, basis=basis, prior=prior, guide=guide_from(old.guide))


def _beliefs_from(old: Any) -> dict[str, Any]:
    return {name: _as(_model.Belief, getattr(old, name)) for name in ("jitters", "gain_sds")}


def _as(cls: Any, old: Any, **converted: Any) -> Any:
    """A dataclass with the record's attributes of the same names; None stays None."""
    return old and cls(**{one.name: getattr(old, one.name) for one in fields(cls)} | converted)
