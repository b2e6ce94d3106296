"""Pickles from before there was a file format, brought to format version 1.

The model goes from plain records to plain records, so this does not depend on today's model.
"""

import copy
from dataclasses import replace
from types import SimpleNamespace as Record
from typing import Any

import numpy as np


def upgrade(fitted: Any) -> None:
    """Give the fit of a latency estimator the attributes that it has in version 1."""
    _rename(
        fitted,
        responses="components",
        sought="specs",
        _yardstick="_scorer",
        _mean_gains="mean_gains",
    )
    n_times = len(fitted.layout.times)
    if "model" in vars(fitted):
        fitted.model = _model(fitted.model, n_times)
        fitted.estimates = {
            name: replace(one, presence=0 * one.delay + 1) for name, one in fitted.estimates.items()
        }
        fitted.spatial_ranks = {
            spec.name: len(term.patterns)
            for spec, term in zip(fitted.specs, fitted.model.parameters.terms, strict=True)
        }
    elif "_scorer" in vars(fitted):
        fitted._scorer = scorer = copy.copy(fitted._scorer)
        _rename(scorer, _layout="layout", _sought="specs", _model="model")
        scorer.model = scorer.model and _model(scorer.model, n_times)


def _rename(instance: Any, **names: str) -> None:
    for old in names.keys() & vars(instance).keys():
        setattr(instance, names[old], vars(instance).pop(old))


def _with(old: Any, **defaults: Any) -> Record:
    return Record(**defaults | vars(old))


def _model(old: Any, n_times: int) -> Record:
    """A term for each old component. What was fixed beside them was kept as one mean signal."""
    requests = [_with(one.target, peak_range=None, polarity=None, guide=None) for one in old.parts]
    max_shift = max(request.max_shift for request in requests)
    parameters = Record(
        frame=_with(old.frame, n_times=n_times, max_shift=max_shift, n_trends=0, corrected=False),
        space=_with(old._space, repeats=1.0),
        screen=old._screen,
        requests=requests,
        terms=[_term(part, k) for k, part in enumerate(old.parts)],
        noise=old._noise[0],
        noise_with_artifacts=old._dirty_noise[0],
        levels=old._noise[1],
        tempering=old._confidence,
        noise_alone=old._noise_alone,
        offset=old._background,
        mean_courses=0.0,
    )
    return Record(
        parameters=parameters,
        located=[_with(one, holds=0 * one.delay + 1) for one in old.located],
        held_out=old.held_out,
        usable=old.usable,
        fingerprints=old._marks,
        departures=None,
    )


def _term(part: Any, component: int) -> Record:
    shapes, prior, lags = part.shapes, part.prior, part.lags
    samples = part.target.start - shapes.inside.start + np.arange(len(shapes.modes))
    # The delays were a mixture of normal distributions with these SDs, cut at max_shift.
    jitters = np.geomspace(0.002, 1.5, 48)[:, None] * (lags[-1] or 1.0)
    squared = ((lags - prior.centre) / jitters) ** 2
    density = np.exp(np.maximum((squared.min(axis=1, keepdims=True) - squared) / 2, -40))
    return Record(
        basis=Record(
            samples=samples,
            modes=shapes.modes,
            spectra=shapes.spectra,
            families=np.ones((1, shapes.modes.shape[1])),
            peak=None,
        ),
        patterns=np.array([source.pattern for source in part.sources]),
        courses=prior.size * np.array([source.course for source in part.sources]),
        prior=Record(
            lags=lags,
            delays=prior.jitter_weights @ (density / density.sum(axis=1, keepdims=True)),
            gain_sd=prior.gain_sd,
            presence=1.0,
            link=None,
            jitters=None,
            gain_sds=None,
        ),
        component=component,
        subspace=part.subspace,
        known=part.target.waveform is not None,
        beyond=0.0,
        pattern_priors=(),
        course_priors=(),
        course_errors=(),
        guide=None,
    )
