"""A person's part of a group's fit, and their row in its table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._decomposition.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator, counted_trials
from .._model.separate import ModelFit
from .._numerics.arrays import Array
from .._statistics.subject.cells import averaged_trials
from .._statistics.subject.evidence import Evidence, Readout
from .._statistics.subject.recording import Analysis, timing
from .._statistics.subject.scores import TOO_FEW, Scores, score
from .averages import Average, average_of
from .fitting import Recipe, Templates, fit_person
from .outlines import outlines_of
from .sketches import sketches_of
from .study import Subject
from .template import Template
from .verdicts import EXCLUDED, OTHER_UNITS, Verdict, judge, site_of

# In ``subjects_``, <name>_amplitude would be taken for the trials' column of that name, a gain.
AS_SUBJECTS = {"amplitude": "peak", "amplitude_se": "peak_se"}


@dataclass(frozen=True)
class Kept:
    """A person's fit without their trials, which spares the tests another."""

    estimator: LatencyEstimator
    model_fit: ModelFit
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
        said = dict.fromkeys(self.evidence.estimator.warnings_)
        return " ".join(text for text in said if not any(name in text for name in flagged))

    @property
    def readouts(self) -> dict[str, Readout]:
        """By component, as the group reads it; none where the data are in other units."""
        found, fitted = {}, self.evidence.fitted
        for index, one in enumerate(fitted.components):
            template, verdict = self.templates[one.name], self.verdicts[one.name]
            if verdict.fault != OTHER_UNITS:
                site = site_of(one, fitted.layout, template)
                found[one.name] = Readout(
                    self.evidence, index, site, template.polarity, verdict.outcome
                )
        return found

    def scores(
        self, members: Array, earlier: Mapping[str, Analysis] | None = None
    ) -> dict[str, list[Scores]]:
        """By component, their measures in each set of (cell, trial) trials (see ``score``)."""
        found, readouts = {}, self.readouts
        for name, verdict in self.verdicts.items():
            if name in readouts:
                found[name] = score(readouts[name], members, (earlier or {}).get(name))
            else:
                found[name] = [Scores(0, "") for _ in members]
            for one in found[name]:
                one.flag = one.flag if one.flag == TOO_FEW else verdict.fault or one.flag
        return found


@dataclass(frozen=True)
class Person:
    """What is left of a person once their trials are let go."""

    estimator: LatencyEstimator
    row: dict[str, Any]
    average: Average
    verdicts: dict[str, Verdict]
    sketches: dict[str, pd.DataFrame]  # see ``sketches_of``
    warnings: str  # see ``Examined``
    model_fit: (
        ModelFit | None
    )  # without the trials; None if they overlap, and so cannot be put back


def examine(
    subject: Subject, epochs: Any, recipe: Recipe, templates: Templates, kept: Kept | None = None
) -> Examined:
    """Fit a person with the others' help, unless that fit was ``kept``."""
    if kept is not None:
        estimator, fitted = kept.estimator, kept.estimator.decomposition_
        assert isinstance(fitted, ExtendedFit)
        trials = counted_trials(estimator, epochs)
        own = fitted.contrast.less_reference(trials, fitted.layout) if fitted.contrast else trials
        model_fit = kept.model_fit.with_trials(fitted.layout.picked(own))
        return Examined(
            subject, Evidence(estimator, fitted, model_fit, trials), kept.verdicts, templates
        )
    estimator, fitted, model_fit = fit_person(subject, epochs, recipe, templates)
    evidence = Evidence(estimator, fitted, model_fit, counted_trials(estimator, epochs))
    verdicts = {
        name: judge(subject, evidence, index, outline, templates[name])
        for index, (name, outline) in enumerate(outlines_of(fitted, model_fit).items())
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
    every = np.ones((1, len(trials)), bool)
    for index, (name, (found,)) in enumerate(person.scores(every).items()):
        columns: dict[str, Any] = found.with_intervals(timing(evidence.moves(index), False))
        has_size = "amplitude" in found.effects
        columns["channel"] = _channel(evidence, index, templates[name]) if has_size else ""
        for quantity in ["latency"] * evidence.moves(index) + ["amplitude"]:
            columns[f"{quantity}_reliability"] = estimator.reliability_.loc[name, quantity]
        columns |= {
            "resemblance": verdicts[name].resemblance,
            "flag": verdicts[name].flag,
        }
        for key, value in found.with_errors().items():
            if evidence.moves(index) or not key.startswith(("latency", "jitter")):
                columns[AS_SUBJECTS.get(key, key)] = value
        row |= {f"{name}_{key}": value for key, value in columns.items()}
    row["warnings"] = " ".join(dict.fromkeys(estimator.warnings_))
    sound = [name for name, verdict in verdicts.items() if not verdict.outcome]
    average = average_of(evidence, sound, *averaged_trials(evidence, every)[0])
    model_fit = None if evidence.fitted.overlap else evidence.model_fit.without_trials()
    return Person(
        estimator,
        row,
        average,
        verdicts,
        sketches_of(evidence, templates),
        person.warnings,
        model_fit,
    )


def _channel(evidence: Evidence, index: int, template: Template) -> str:
    """The group's, unless the person has a roi of their own without it."""
    component, layout = evidence.fitted.components[index], evidence.fitted.layout
    if component.roi is None or template.channel in np.compress(
        component.roi, layout.info.ch_names
    ):
        return template.channel
    return str(layout.info.ch_names[component.channel(layout)])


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
