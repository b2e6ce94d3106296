"""Fits of format version 1, as today's objects. Release 0.1.0 saved and pickled in it.

It held each object's attributes as they were then. The parts of the model arrive here as plain
records, of which only the attributes are read; all else arrives in today's classes.
"""

import copy
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import softmax

from .._model.group_prior import GroupPrior
from .._model.results.model import Model
from .._model.waves import Prior, Variations, Wave
from .._numerics.arrays import Array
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
    return KINDS[label].build(upgraded(content))


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes, with today's model in its fit."""
    if "_fitted" not in state:
        return state
    fitted = copy.copy(state["_fitted"])  # estimators in one pickle may share it
    if "responses" in vars(fitted):
        version0.upgrade(fitted)
    if "model" in vars(fitted):  # the extended method
        fitted.model = model_from(fitted.model)
        fitted.specs = [
            replace(spec, group_prior=guide_from(spec.group_prior)) for spec in fitted.specs
        ]
    elif "_scorer" in vars(fitted):  # a published one
        fitted._scorer = scorer = copy.copy(fitted._scorer)
        scorer.model = scorer.model and model_from(scorer.model)
    return {"correct_overlap": False} | state | {"_fitted": fitted}


def model_from(old: Any) -> Model:
    """The model of an extended fit, or that which scores a published one."""
    learned = old.parameters
    noise_alone, levels_alone = learned.noise_alone
    frame = _as("frame", learned.frame)
    terms = learned.terms
    parameters = _as(
        "parameters",
        learned,
        frame=frame,
        links=(),
        space=_as("space", learned.space),
        screen=_as("screen", learned.screen),
        requests=[_as("request", r, guide=guide_from(r.guide)) for r in learned.requests],
        waves=[*map(_wave_from, terms), _no_background(terms[0])],
        variations=Variations.none(terms[0].patterns.shape[1], len(frame.omega)),
        followers=[_follower_from(terms, k) for k, term in enumerate(terms) if term.prior.link],
        noise=_as("noise", learned.noise),
        noise_with_artifacts=_as("noise", learned.noise_with_artifacts),
        levels=_as("noise levels", learned.levels),
        noise_alone=(_as("noise", noise_alone), _as("noise levels", levels_alone)),
    )
    located = [_as("located", one) for one in old.located]
    return _as("model", old, parameters=parameters, located=located)


def guide_from(old: Any) -> GroupPrior | None:
    """What a group said of a component, if anything."""
    return old and _as("guide", old, **_beliefs_from(old))


def _wave_from(term: Any) -> Any:
    """Every peak was a term with a delay and a gain of its own, and stays so as a wave."""
    basis, component = term.basis, -1 if term.component is None else term.component
    prior = _as("prior", term.prior, **_beliefs_from(term.prior))
    courses, spectra = term.courses @ basis.modes.T, term.courses @ basis.spectra.T
    return Wave(term.patterns, basis.samples, courses, spectra, prior, component, term.known)


def _no_background(term: Any) -> Any:
    prior = Prior(np.zeros(1), np.ones(1), gain_sd=0.0)
    return replace(_wave_from(term).scaled(0.0), prior=prior, component=None, known=False)


def _follower_from(terms: list[Any], index: int) -> tuple[int, int, Array]:
    """A term's delay was normal around a multiple of a component's, no narrower than the grids."""
    link, lags = terms[index].prior.link, terms[index].prior.lags
    leading = terms[link.component].prior.lags
    step = max(lags[1] - lags[0], link.slope * (leading[1] - leading[0]))
    sd = np.hypot(link.spread * np.sqrt(link.peers), 0.4 * step)
    return (
        link.component,
        index,
        softmax(-(((lags - link.slope * leading[:, None]) / sd) ** 2) / 2, 1),
    )


def _beliefs_from(old: Any) -> dict[str, Any]:
    return {name: _as("belief", getattr(old, name)) for name in ("jitters", "gain_sds")}


def _as(label: str, old: Any, **converted: Any) -> Any:
    """Today's object with the fields that it shares with a record; None stays None."""
    if old is None:
        return None
    kind, fields = KINDS[label], vars(old) | converted
    return kind.build({name: fields[name] for name in kind.attributes if name in fields})
