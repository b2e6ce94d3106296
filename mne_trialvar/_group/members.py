"""The two fits of a group's subject: alone, and then with the other subjects' response as prior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._decomposition.extended import ExtendedFit
from .._estimators.latency import LatencyEstimator, counted_trials
from .._input.layout import Layout
from .._input.messages import Record, recording_warnings
from .._model.group_prior import GroupPrior
from .._model.separate import ModelFit
from .._statistics.subject.fit import Readout, SubjectFit, Verdict, fit_subject
from .outlines import Outline, outlines_of
from .study import Result, Subject
from .template import Templates
from .verdicts import judge, weights_of

Question = Callable[[list[Readout]], Result]  # of one subject's components


@dataclass(frozen=True)
class Member:
    """A subject's estimator, and what is remembered of its last fit with the group."""

    subject: Subject
    estimator: LatencyEstimator
    takes_priors: bool  # not if the user has said where this subject's response lies
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    warnings: Sequence[Record] = ()  # but for those that a flag says already
    model_fit: ModelFit | None = None  # that of ``estimator`` without the trials, if it is kept

    def outline(self, epochs: Any) -> dict[str, Outline]:
        """Fit the subject alone, and return only the outline of each component."""
        trials = counted_trials(self.estimator, epochs)
        return outlines_of(fit_subject(self.estimator, epochs, trials))

    def answer(
        self, question: Question[Result], templates: Templates, keep: bool, epochs: Any
    ) -> tuple[Result, "Member"]:
        """Fit the subject with the group's priors, unless that fit was kept, and ask of it.

        Also returns the member after that fit. To ``keep`` it spares the next question another.
        """
        member, trials = self, counted_trials(self.estimator, epochs)
        if self.model_fit is None:
            priors = partial(self._prior, templates) if self.takes_priors else None
            with recording_warnings() as records:
                fit = fit_subject(self.estimator, epochs, trials, priors)
            member = self._after(fit, records, templates, keep)
        else:
            fitted = self.estimator.decomposition_
            assert isinstance(fitted, ExtendedFit)
            contrast = fitted.contrast
            modelled = contrast.less_reference(trials, fitted.layout) if contrast else trials
            model_fit = self.model_fit.with_trials(fitted.layout.picked(modelled))
            fit = SubjectFit(self.estimator, fitted, model_fit, trials)
        readouts = []
        for index, (name, verdict) in enumerate(member.verdicts.items()):
            template = templates[name]
            weights = weights_of(fit.decomposition, name, template)
            readouts.append(Readout(fit, index, weights, template.polarity, verdict, template))
        return question(readouts), member

    def _prior(self, templates: Templates, name: str, layout: Layout) -> GroupPrior | None:
        if name not in templates:
            return None
        return templates[name].without(self.subject).group_prior(layout)

    def _after(
        self, fit: SubjectFit, records: list[Record], templates: Templates, keep: bool
    ) -> "Member":
        verdicts = {
            name: judge(self.subject, fit.decomposition, name, outline, templates[name])
            for name, outline in outlines_of(fit).items()
        }
        flagged = [name for name, verdict in verdicts.items() if verdict.outcome]
        warnings = [one for one in dict.fromkeys(records) if one.component not in flagged]
        member = replace(self, verdicts=verdicts, warnings=warnings)
        if not keep or fit.decomposition.overlap:  # corrected trials cannot be put back
            return member
        return replace(member, estimator=fit.estimator, model_fit=fit.model_fit.without_trials())
