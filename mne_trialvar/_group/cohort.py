"""The subjects of a study with what they share, as the fit and every test work through them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from sklearn.base import clone

from .._estimators.component import list_components
from .._estimators.latency import LatencyEstimator
from .._input.definitions import list_roi
from .._input.messages import Record, warn
from .._statistics.subject.fit import check_latency_estimator
from .consensus import find_template
from .intake import take_in
from .members import Member, Question
from .study import Result, Study, Subject, listed, run_tasks
from .template import Templates
from .verdicts import warn_of_verdicts

_COMMON_TO_ALL = {"name", "method", "n_components"}  # arguments that make subjects comparable
_WHICH_PEAK = {"tmin", "tmax", "peak_window", "polarity", "roi", "components"}


class EarlierFit(NamedTuple):
    """What the tests can use of a fitted group, if they are given the same trials."""

    digests: Mapping[Subject, dict[str, str]]  # of those trials
    templates: Templates
    members: Mapping[Subject, Member]  # none in a group that was stored


class Cohort:
    """A study whose subjects have been read once. They are fitted only when that is needed."""

    def __init__(
        self,
        study: Study,
        estimator: Any,
        overrides: Mapping[Subject, Mapping[str, Any]] | None,
        n_jobs: int | None,
        earlier: EarlierFit | None = None,
    ) -> None:
        self.estimator, self.overrides, self.n_jobs = estimator, overrides or {}, n_jobs
        _check_settings(estimator, self.overrides)
        estimators = {s: clone(estimator).set_params(**self.overrides.get(s, {})) for s in study}
        self.study, intakes = take_in(study, estimators, n_jobs)
        self.tables = {subject: one.table for subject, one in intakes.items()}
        self.digests = {subject: one.digests for subject, one in intakes.items()}
        self.span = tuple(next(iter(intakes.values())).times[[0, -1]])
        # What everyone lacks is the estimator's to refuse, or to do without.
        lacked_by_all = set.intersection(*(one.lacking for one in intakes.values()))
        self.members = {
            subject: Member(
                subject,
                _without_roi(estimators[subject], one.lacking - lacked_by_all),
                _WHICH_PEAK.isdisjoint(self.overrides.get(subject, ())),
            )
            for subject, one in intakes.items()
        }
        if (
            earlier
            and earlier.digests.keys() == intakes.keys()
            and all(earlier.digests[s].items() <= self.digests[s].items() for s in intakes)
        ):
            self.templates = earlier.templates
            self.members.update(earlier.members)

    @cached_property
    def templates(self) -> Templates:
        """What the subjects share when each is fitted alone, by component."""
        tasks = {subject: member.outline for subject, member in self.members.items()}
        outlines = run_tasks(tasks, self.study, self.n_jobs)
        return {
            name: find_template({subject: one[name] for subject, one in outlines.items()})
            for name in next(iter(outlines.values()))
        }

    def ask(
        self, questions: Mapping[Subject, Question[Result]], keep: bool = False
    ) -> dict[Subject, Result]:
        """Call each subject's function on their components, and pass on their flags and warnings.

        With ``keep``, later calls use the same fits.
        """
        tasks = {
            subject: partial(self.members[subject].answer, question, self.templates, keep)
            for subject, question in questions.items()
        }
        answers, verdicts, warnings = {}, {}, {}
        for subject, (answer, member) in run_tasks(tasks, self.study, self.n_jobs).items():
            answers[subject], self.members[subject] = answer, member
            verdicts[subject], warnings[subject] = member.verdicts, member.warnings
        warn_of_verdicts(verdicts)
        _pass_on(warnings)
        return answers


def _check_settings(estimator: Any, overrides: Mapping[Subject, Mapping[str, Any]]) -> None:
    """Require fits that can borrow from each other, and that can be compared."""
    check_latency_estimator(estimator)
    if estimator.method == "published":
        raise ValueError(
            "The published method has no priors through which subjects could inform each other. "
            "Use method='extended' for a group, or fit each subject with the estimator itself."
        )
    if getattr(estimator, "n_components", None) == "auto":
        raise ValueError(
            "n_components='auto' would give subjects different components, which do not compare. "
            "Try it on a few subjects, and give the group that number."
        )
    allowed = sorted(estimator.get_params().keys() - _COMMON_TO_ALL)
    for subject, arguments in overrides.items():
        for name in arguments:
            if name not in allowed:
                raise ValueError(
                    f"overrides gives {subject} a {name!r}, which cannot differ between subjects "
                    f"or is no argument of {type(estimator).__name__}. Choose from {allowed}."
                )


def _without_roi(estimator: LatencyEstimator, lacking: set[str]) -> LatencyEstimator:
    """Drop each roi with a ``lacking`` channel. The group prior then says which peak is meant."""

    def changes(described: Any) -> dict[str, Any]:
        is_whole = lacking.isdisjoint(list_roi(described.roi))
        return {} if is_whole else {"roi": None, "polarity": None}

    if lacking and (components := list_components(getattr(estimator, "components", None))):
        estimator.set_params(components=[replace(one, **changes(one)) for one in components])
    return estimator.set_params(**changes(estimator))


def _pass_on(warnings: Mapping[Subject, Sequence[Record]]) -> None:
    """Give one warning for all subjects' fits, with the first subject's words for each kind."""
    kinds: dict[Hashable, dict[Subject, list[str]]] = {}
    for subject, own in warnings.items():
        for text, kind, component in own:
            kinds.setdefault((kind, component), {}).setdefault(subject, []).append(text)
    sentences = []
    for texts in kinds.values():
        first, *others = texts
        likewise = f" (and likewise {listed(others)})" if others else ""
        sentences += [f"Of {first}{likewise}:", *texts[first]]
    if sentences:
        subjects = listed(filter(warnings.get, warnings))
        warn(f"The fits of {subjects} gave warnings. {' '.join(sentences)}")
