"""The people of a study with what they share, as the fit and every test work through them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from .checks import check_channels, pass_on
from .consensus import find_template
from .fitting import Recipe, Templates, outline_person
from .intake import take_in
from .people import Kept, examine
from .study import Result, Study, Subject, for_each
from .template import Template
from .verdicts import Verdict, warn_of_verdicts


class Cohort:
    """Everyone has been read once. They are fitted only when that is needed."""

    def __init__(self, study: Study, recipe: Recipe, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs
        self.study, self.intakes = take_in(study, recipe, n_jobs)
        self.too_few = [subject for subject in study if subject not in self.study]
        # What everyone lacks is the estimator's to refuse, or to do without.
        by_all = set.intersection(*(one.lacking for one in self.intakes.values()))
        lacking = {subject: one.lacking - by_all for subject, one in self.intakes.items()}
        self.recipe = replace(recipe, lacking=lacking)
        self.kept: Mapping[Subject, Kept] = {}  # of an earlier fit to these very trials

    @cached_property
    def templates(self) -> dict[str, Template]:
        """What people share when each is fitted alone, by component."""
        outlines = for_each(outline_person, self.study, self.n_jobs, self.recipe)
        templates = {}
        for name in next(iter(outlines.values())):
            check_channels(each := {subject: one[name] for subject, one in outlines.items()})
            templates[name] = find_template(each)
        return templates

    def ask(
        self, question: Callable[..., Result], own: Mapping[Subject, Any], *arguments: Any
    ) -> dict[Subject, Result]:
        """Call ``question(person, own[subject], *arguments)`` on each of those people's fits.

        What the fits warn of is passed on.
        """
        study = {subject: self.study[subject] for subject in own}
        extras = {subject: (self.kept.get(subject), own[subject]) for subject in own}
        shared = question, self.recipe, self.templates, arguments
        answers = for_each(_answer, study, self.n_jobs, *shared, own=extras)
        warn_of_verdicts({subject: verdicts for subject, (_, verdicts, _) in answers.items()})
        pass_on({subject: said for subject, (_, _, said) in answers.items()})
        return {subject: answer for subject, (answer, _, _) in answers.items()}


def _answer(
    subject: Subject,
    epochs: Any,
    extras: tuple[Kept | None, Any],
    question: Callable[..., Result],
    recipe: Recipe,
    templates: Templates,
    arguments: tuple[Any, ...],
) -> tuple[Result, dict[str, Verdict], str]:
    kept, own = extras
    person = examine(subject, epochs, recipe, templates, kept)
    return question(person, own, *arguments), person.verdicts, person.warnings
