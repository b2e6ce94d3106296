"""A first reading of every person, for what only the study as a whole can show."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._decomposition.definitions import shared_contrast
from .._estimators.latency import MIN_TRIALS, counted_trials, descriptions_of, given_trials
from .._input.channels import renaming, spelled_as
from .._input.conditions import table_of
from .._input.copies import digests_of, marks_of, originals
from .._input.definitions import list_roi, read_sides
from .._input.messages import heard_so_far, warn
from .._input.preparation import Preparation, differing_preparation
from .._input.trials import Trials
from .._numerics.arrays import Array
from .fitting import Recipe
from .study import MIN_PEOPLE, Run, Study, Subject, for_each, listed, load

_TRIED = 9  # people, of whom the most usual one's preparation is taken as the study's


@dataclass(frozen=True)
class Intake:
    """What is known of a person's trials before any fit."""

    table: pd.DataFrame  # the metadata, with the event types
    span: tuple[float, float]  # of the epochs
    info: mne.Info
    preparation: Preparation
    marks: Array  # see ``marks_of``
    digests: dict[str, str]
    lacking: set[str]  # channels of a roi that are missing, bad or flat
    warnings: list[str]  # of reading them


def take_in(
    study: Study, recipe: Recipe, n_jobs: int | None
) -> tuple[Study, dict[Subject, Intake]]:
    """Read everyone, and warn of what speaks against pooling them.

    The study that is returned lacks those with too few trials to fit, and each channel's name is
    spelled in it as most people have it.
    """
    found = for_each(_intake, study, n_jobs, recipe, alone=True)
    intakes = {subject: one for subject, one in found.items() if isinstance(one, Intake)}
    if refusals := {subject: one for subject, one in found.items() if isinstance(one, str)}:
        subject, reason = next(iter(refusals.items()))
        if len(intakes) < MIN_PEOPLE:
            raise ValueError(f"{subject}: {reason}")
        warn(f"Left out for too few trials: {listed(refusals)}. Of {subject}: {reason}")
    study = {subject: study[subject] for subject in intakes}
    for subject, one in intakes.items():
        for text in dict.fromkeys(one.warnings):
            warn(f"{subject}: {text}")
    _warn_of_preparation(intakes)
    _refuse_shared_trials(intakes)
    counts = Counter(n for s in sorted(study, key=str) for n in intakes[s].info.ch_names)
    usual = list({name.casefold(): name for name, _ in counts.most_common()[::-1]}.values())
    changes = {subject: renaming(one.info.ch_names, usual) for subject, one in intakes.items()}
    return {
        subject: [partial(_respelled, runs, changes[subject])] if changes[subject] else runs
        for subject, runs in study.items()
    }, intakes


def _intake(subject: Subject, epochs: Any, recipe: Recipe) -> Intake | str:
    """Or why the person cannot be fitted."""
    estimator = recipe.of(subject)
    count = sum(len(run.events) for run in (epochs if isinstance(epochs, list) else [epochs]))
    if count < MIN_TRIALS:
        return f"There are {count} trials, but at least {MIN_TRIALS} are needed."
    trials, descriptions = given_trials(estimator, epochs), descriptions_of(estimator)
    if selections := shared_contrast(descriptions):
        try:
            read_sides(trials, selections)
        except ValueError as error:
            return str(error)
    trials = counted_trials(estimator, epochs)
    roi = [name for described in descriptions for name in list_roi(described.roi)]
    return Intake(
        table_of(trials),
        (trials.times[0], trials.times[-1]),
        trials.info,
        trials.preparation,
        marks_of(trials),
        digests_of(trials),
        {name for name in roi if not _is_good(trials, name)},
        heard_so_far(),
    )


def _is_good(trials: Trials, channel: str) -> bool:
    names = trials.info.ch_names
    (channel,) = spelled_as([channel], names)
    if channel not in names or channel in trials.info["bads"]:
        return False
    return bool(np.ptp(trials.data[:, names.index(channel)]))


def _respelled(runs: list[Run], changes: dict[str, str]) -> list[mne.BaseEpochs]:
    loaded = load(runs)
    each = loaded if isinstance(loaded, list) else [loaded]
    return [epochs.copy().load_data().rename_channels(changes) for epochs in each]


def _warn_of_preparation(intakes: dict[Subject, Intake]) -> None:
    """A reference or a filter changes a response's size and latency."""
    against = [
        {subject: differing_preparation(intakes[usual], one) for subject, one in intakes.items()}
        for usual in sorted(intakes, key=str)[:: -(-len(intakes) // _TRIED)]
    ]
    differences = min(against, key=lambda one: sum(map(len, one.values())))
    for what in dict.fromkeys(what for own in differences.values() for what in own):
        warn(
            f"The {what} of {listed(s for s in differences if what in differences[s])} differs "
            "from that of the others, which can pass for a difference between people. Prepare "
            "everyone alike."
        )


def _refuse_shared_trials(intakes: dict[Subject, Intake]) -> None:
    subjects = list(intakes)
    owners = np.repeat(range(len(subjects)), [len(one.marks) for one in intakes.values()])
    first = owners[originals(np.vstack([one.marks for one in intakes.values()]))]
    shared = Counter(zip(first[first != owners], owners[first != owners], strict=True))
    for (one, other), count in shared.items():
        raise ValueError(
            f"{subjects[one]} and {subjects[other]} have {count} identical trials, which would "
            "count twice. If one recording is in the study under two names, exclude one of them."
        )
