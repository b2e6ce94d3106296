"""A person's part of a group's fit, and their row in its table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._boundary.windows import event_times
from .._estimators.latency import LatencyEstimator
from .._statistics.evidence import Evidence
from .._statistics.tables import with_interval
from .averages import Average, average_of
from .fitting import Templates, fit_person
from .measures import Measures, Verdict, judge, measure
from .outlines import outlines_of
from .study import Subject
from .template import Template


@dataclass(frozen=True)
class Person:
    """What is kept of a person once their trials are let go."""

    estimator: LatencyEstimator
    row: dict[str, Any]
    average: Average


def examine(
    subject: Subject, epochs: Any, estimator: LatencyEstimator, templates: Templates
) -> tuple[LatencyEstimator, Evidence, dict[str, Verdict]]:
    """Fit a person with the others' help, and hold each component against theirs."""
    estimator, fitted, state = fit_person(subject, epochs, estimator, templates)
    evidence = Evidence.of(fitted, state)
    verdicts = {
        name: judge(subject, evidence, name, outline, templates.get(name))
        for name, outline in outlines_of(fitted, state).items()
    }
    return estimator, evidence, verdicts


def describe_person(
    subject: Subject, epochs: Any, estimator: LatencyEstimator, templates: Templates
) -> Person:
    """The fit, and all that the group's table and averages need of it."""
    estimator, evidence, verdicts = examine(subject, epochs, estimator, templates)
    trials = estimator._read(epochs)
    row: dict[str, Any] = {"n_trials": len(trials), "n_artifacts": int(estimator.artifacts_.sum())}
    for index, spec in enumerate(evidence.fitted.specs):
        verdict, template = verdicts[spec.name], templates.get(spec.name)
        found = measure(subject, evidence, index, template, verdict.flag, None, np.ones((1, 1)))
        event = 0.0 if spec.column is None else float(np.nanmean(event_times(trials, spec.column)))
        columns = _timing(found, event) if evidence.moves(index) else {}
        columns |= _peak(found, template)
        for quantity in ["latency"] * evidence.moves(index) + ["amplitude"]:
            columns[f"{quantity}_reliability"] = estimator.reliability_.loc[spec.name, quantity]
        columns |= {"resemblance": verdict.resemblance, "flag": verdict.flag}
        row |= {f"{spec.name}_{key}": value for key, value in columns.items()}
    row["warnings"] = " ".join(dict.fromkeys(estimator._warnings))
    sound = [name for name, verdict in verdicts.items() if not verdict.flag]
    return Person(estimator, row, average_of(evidence.fitted, trials, sound))


def _timing(found: Measures, event: float) -> dict[str, Any]:
    latency = jitter = (np.nan, np.nan, np.nan)
    if found.jitter is not None:
        effect = found.effects["latency"][0].scaled(1.0, event)
        latency, jitter = (effect.value, *effect.interval), found.jitter
    return with_interval("latency", *latency) | with_interval("jitter", *jitter)


def _peak(found: Measures, template: Template | None) -> dict[str, Any]:
    if template is None or "amplitude" not in found.effects:
        return with_interval("peak", np.nan, np.nan, np.nan) | {"channel": ""}
    peak = found.effects["amplitude"][0].scaled(template.polarity)
    return with_interval("peak", peak.value, *peak.interval) | {"channel": template.channel}
