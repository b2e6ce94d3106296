"""A first reading of every subject, for what only the study as a whole can show."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._decomposition.definitions import shared_contrast
from .._estimators.latency import (
    MIN_TRIALS,
    LatencyEstimator,
    counted_trials,
    descriptions_of,
    given_trials,
)
from .._input.channels import renaming, spelled_as
from .._input.conditions import table_of
from .._input.copies import digests_of, marks_of, originals
from .._input.definitions import list_roi, read_sides
from .._input.messages import heard_so_far, warn
from .._input.preparation import Preparation, differing_preparation
from .._input.trials import Trials
from .._numerics.arrays import Array
from .study import MIN_SUBJECTS, Study, Subject, listed, load, run_tasks

_MAX_REFERENCES = 9  # subjects, of whom the most usual one's preparation is taken as the study's


@dataclass(frozen=True)
class Intake:
    """What is known of a subject's trials before any fit."""

    table: pd.DataFrame  # the metadata, with the event types
    times: Array
    info: mne.Info
    preparation: Preparation
    marks: Array  # see ``marks_of``
    digests: dict[str, str]
    lacking: set[str]  # channels of a roi that are missing, bad or flat
    warnings: list[str]  # of reading them


def take_in(
    study: Study, estimators: Mapping[Subject, LatencyEstimator], n_jobs: int | None
) -> tuple[Study, dict[Subject, Intake]]:
    """Read every subject, and warn of what speaks against pooling them.

    The study that is returned lacks those with too few trials to fit, and each channel's name is
    spelled in it as most subjects have it.
    """
    tasks = {subject: partial(_read, estimators[subject]) for subject in study}
    found = run_tasks(tasks, study, n_jobs, take_turns=True)
    intakes = {subject: one for subject, one in found.items() if isinstance(one, Intake)}
    if refused := [subject for subject in found if subject not in intakes]:
        reason = f"{refused[0]}: {found[refused[0]]}"
        if len(intakes) < MIN_SUBJECTS:
            raise ValueError(reason)
        warn(f"Left out for too few trials: {listed(refused)}. Of {reason}")
    counts = Counter(name for subject in sorted(intakes) for name in intakes[subject].info.ch_names)
    usual = list({name.casefold(): name for name, _ in counts.most_common()[::-1]}.values())
    fitted = {}
    for subject, one in intakes.items():
        for text in one.warnings:
            warn(f"{subject}: {text}")
        fitted[subject] = study[subject]
        if renaming(one.info.ch_names, usual):
            fitted[subject] = [partial(load, study[subject], usual)]
    _warn_of_preparation(intakes)
    _refuse_shared_trials(intakes)
    return fitted, intakes


def _read(estimator: LatencyEstimator, epochs: Any) -> Intake | str:
    """Read one subject's trials, or say why they are too few to fit."""
    count = sum(len(run.events) for run in (epochs if isinstance(epochs, list) else [epochs]))
    if count < MIN_TRIALS:
        return f"There are {count} trials, but at least {MIN_TRIALS} are needed."
    descriptions = descriptions_of(estimator)
    if selections := shared_contrast(descriptions):
        given = given_trials(estimator, epochs)
        try:
            read_sides(given, selections)
        except ValueError as error:
            return str(error)
    trials = counted_trials(estimator, epochs)
    roi = [name for described in descriptions for name in list_roi(described.roi)]
    return Intake(
        table_of(trials),
        trials.times,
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
    return np.ptp(trials.data[:, names.index(channel)]) > 0


def _warn_of_preparation(intakes: dict[Subject, Intake]) -> None:
    """Name the subjects whose reference, filter or baseline would change their response."""
    against = [
        {subject: differing_preparation(intakes[usual], one) for subject, one in intakes.items()}
        for usual in sorted(intakes)[:: -(-len(intakes) // _MAX_REFERENCES)]
    ]
    differences = min(against, key=lambda one: sum(map(len, one.values())))
    for what in dict.fromkeys(what for own in differences.values() for what in own):
        warn(
            f"The {what} of {listed(s for s in differences if what in differences[s])} differs "
            "from that of the others, which can pass for a difference between subjects. Prepare "
            "everyone alike."
        )


def _refuse_shared_trials(intakes: dict[Subject, Intake]) -> None:
    marks = [one.marks for one in intakes.values()]
    owners = np.repeat(list(intakes), list(map(len, marks)))
    pairs = Counter(zip(owners[originals(np.vstack(marks))], owners, strict=True))
    for (first, owner), count in pairs.items():
        if first != owner:
            raise ValueError(
                f"{first} and {owner} have {count} identical trials, which would count twice. If "
                "one recording is in the study under two names, exclude one of them."
            )
