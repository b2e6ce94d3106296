"""A person's part of a group's fit, and their row in its table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from .._estimators.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator
from .._inference.cells import cell_trials
from .._inference.evidence import Evidence
from .._inference.tables import with_interval
from .._model import AnyFit
from .averages import Average, average_of
from .fitting import Recipe, Templates, fit_person
from .measures import Measures, measure
from .outlines import outlines_of
from .sketches import sketches_of
from .study import Subject
from .template import Template
from .verdicts import EXCLUDED, TOO_FEW, Verdict, judge


@dataclass(frozen=True)
class Kept:
    """A person's fit without their trials, which spares the tests another."""

    estimator: LatencyEstimator
    live: AnyFit
    verdicts: dict[str, Verdict]


@dataclass(frozen=True)
class Examined:
    """A person's fit with their trials in it, and how each component compares with the others'."""

    subject: Subject
    evidence: Evidence
    verdicts: dict[str, Verdict]
    templates: Templates

    @property
    def warnings(self) -> str:
        """Those of the fit, but for what a flag says already."""
        flagged = [repr(name) for name, verdict in self.verdicts.items() if verdict.outcome]
        said = dict.fromkeys(self.evidence.estimator._warnings)
        return " ".join(text for text in said if not any(name in text for name in flagged))


@dataclass(frozen=True)
class Person:
    """What is left of a person once their trials are let go."""

    estimator: LatencyEstimator
    row: dict[str, Any]
    average: Average
    verdicts: dict[str, Verdict]
    sketches: dict[str, pd.DataFrame]  # see ``sketches_of``
    warnings: str  # see ``Examined``
    live: AnyFit | None  # without the trials; None if they overlap, and so cannot be put back


def examine(
    subject: Subject, epochs: Any, recipe: Recipe, templates: Templates, kept: Kept | None = None
) -> Examined:
    """Fit a person with the others' help, unless that fit was ``kept``."""
    if kept is not None:
        estimator, fitted = kept.estimator, kept.estimator._fitted
        assert isinstance(fitted, ExtendedFit)
        trials = estimator._counted(epochs)
        own = fitted.contrast.less_reference(trials, fitted.layout) if fitted.contrast else trials
        live = kept.live.with_trials(fitted.layout.picked(own))
        return Examined(
            subject, Evidence(estimator, fitted, live, trials), kept.verdicts, templates
        )
    estimator, fitted, live = fit_person(subject, epochs, recipe, templates)
    evidence = Evidence(estimator, fitted, live, estimator._counted(epochs))
    verdicts = {
        name: judge(subject, evidence, index, outline, templates[name])
        for index, (name, outline) in enumerate(outlines_of(fitted, live).items())
    }
    return Examined(subject, evidence, verdicts, templates)


def describe_person(subject: Subject, epochs: Any, recipe: Recipe, templates: Templates) -> Person:
    """The fit, and all that the group's table and averages need of it."""
    person = examine(subject, epochs, recipe, templates)
    evidence, verdicts = person.evidence, person.verdicts
    estimator, trials = evidence.estimator, evidence.trials
    row: dict[str, Any] = {
        "n_trials": len(trials),
        "n_artifacts": int(np.sum(evidence.fitted.artifacts)),
    }
    for index, spec in enumerate(evidence.fitted.specs):
        verdict, template = verdicts[spec.name], templates[spec.name]
        measured = measure(evidence, index, template, verdict, None, np.ones((1, 1)))
        delays = evidence.fitted.estimates[spec.name].delay[evidence.live.counted(index)]
        mean = evidence.fitted.components[index].peak + float(delays.mean())
        columns = _timing(measured, mean) if evidence.moves(index) else {}
        columns |= _peak(measured, template, _channel(evidence, index, template))
        for quantity in ["latency"] * evidence.moves(index) + ["amplitude"]:
            columns[f"{quantity}_reliability"] = estimator.reliability_.loc[spec.name, quantity]
        columns |= {"resemblance": verdict.resemblance, "flag": verdict.flag}
        row |= {f"{spec.name}_{key}": value for key, value in columns.items()}
    row["warnings"] = " ".join(dict.fromkeys(estimator._warnings))
    sound = [name for name, verdict in verdicts.items() if not verdict.outcome]
    average = average_of(evidence, sound, *cell_trials(evidence, None, np.ones(len(trials), bool)))
    live = None if evidence.fitted.overlap else evidence.live.without_trials()
    return Person(
        estimator, row, average, verdicts, sketches_of(evidence, templates), person.warnings, live
    )


def _timing(found: Measures, mean: float) -> dict[str, Any]:
    latency = jitter = (np.nan, np.nan, np.nan)
    if found.variances:
        effect, variance = replace(found.effects["latency"][0], value=mean), found.variances[0]
        # Jitter and estimation noise together are as uncertain as any sample's variance.
        whole = variance.error * np.sqrt(variance.freedom / 2)
        ends = whole * (variance.freedom / chi2.ppf([0.975, 0.025], variance.freedom) - 1)
        jitter = tuple(np.sqrt((max(variance.value, 0.0) + np.r_[0, ends]).clip(0)))
        latency = effect.value, *effect.interval
    return with_interval("latency", *latency) | with_interval("jitter", *jitter)


def _channel(evidence: Evidence, index: int, template: Template) -> str:
    """The group's, unless the person has a roi of their own without it."""
    component, layout = evidence.fitted.components[index], evidence.fitted.layout
    if component.roi is None or template.channel in np.compress(
        component.roi, layout.info.ch_names
    ):
        return template.channel
    return str(layout.info.ch_names[component.channel(layout)])


def _peak(found: Measures, template: Template, channel: str) -> dict[str, Any]:
    if "amplitude" not in found.effects:
        return with_interval("peak", np.nan, np.nan, np.nan) | {"channel": ""}
    peak = found.effects["amplitude"][0].scaled(template.polarity)
    return with_interval("peak", peak.value, *peak.interval) | {"channel": channel}


def table_of_people(
    subjects: list[Subject], people: dict[Subject, Person], too_few: list[Subject], overrides: Any
) -> pd.DataFrame:
    """A group's ``subjects_``. Those who are not among ``people`` or ``too_few`` were excluded."""

    def unfitted(subject: Subject) -> dict[str, Any]:
        row: dict[str, Any] = {"n_trials": 0, "n_artifacts": 0, "warnings": ""}
        for name in next(iter(people.values())).verdicts:
            row |= {
                f"{name}_channel": "",
                f"{name}_flag": TOO_FEW if subject in too_few else EXCLUDED,
            }
        return row

    table = pd.DataFrame(
        [people[subject].row if subject in people else unfitted(subject) for subject in subjects],
        pd.Index(subjects, name="subject"),
        list(next(iter(people.values())).row),
    )
    if overrides:
        own = (overrides.get(subject, {}).items() for subject in subjects)
        table["overrides"] = [", ".join(f"{k}={v!r}" for k, v in pairs) for pairs in own]
    return table
