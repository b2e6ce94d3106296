"""``jitter_test`` for a group: whether people's latencies vary between trials, and by how much."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm
from scipy.stats import t as student

from ..._boundary.messages import warn
from ..._group.checks import flags_in_words, warn_of_far
from ..._group.estimator import GroupEstimator
from ..._group.measures import squared_jitter
from ..._group.people import Examined
from ..._inference.population import Effect
from ..._inference.surrogates import rank_among_surrogates
from .designs import MIN_PER_GROUP
from .pooling import as_jitter, pooled_variance

_LEVEL = 0.05


class _Jitter(NamedTuple):
    """One component in one person."""

    variance: Effect  # the squared jitter
    score: float  # normal, from the rank of the person's evidence among their surrogates
    is_far: bool


def jitter_in_group(
    group: GroupEstimator, X: Any, n_surrogates: int, n_jobs: int | None, rng: np.random.Generator
) -> pd.DataFrame:
    """The table that ``jitter_test`` returns."""
    cohort = group._cohort(X, n_jobs)
    spawned = np.random.SeedSequence(rng.integers(2**63)).spawn(len(cohort.study))
    seeds = dict(zip(sorted(cohort.study, key=str), spawned, strict=True))
    answers = cohort.ask(_ask, seeds, n_surrogates)
    rows = {}
    for name in next(iter(answers.values())):
        by_subject = {subject: one[name] for subject, one in answers.items()}
        flags = flags_in_words({s: one for s, one in by_subject.items() if isinstance(one, str)})
        counted = {s: one for s, one in by_subject.items() if isinstance(one, _Jitter)}
        if len(counted) < MIN_PER_GROUP:
            raise ValueError(
                f"The jitter of {name!r} needs at least {MIN_PER_GROUP} people who show it, but "
                f"{flags}. Check the window and picks."
            )
        if flags:
            warn(f"Not counted for {name!r}: {flags}.")
        warn_of_far(name, [subject for subject, one in counted.items() if one.is_far])
        variance = pooled_variance([one.variance for one in counted.values()])
        scores = np.array([one.score for one in counted.values()])
        # Without jitter the scores have an SD of one; people who differ make it larger.
        statistic = scores.mean() * np.sqrt(len(scores)) / max(scores.std(ddof=1), 1.0)
        p_value = max(
            student.sf(statistic, len(scores) - 1),
            student.sf(variance.value / variance.error, variance.freedom),
        )
        value, low, high = as_jitter(variance)
        low = 0.0 if p_value > _LEVEL else max(low, high / 100)
        rows[name] = value, low, high, p_value, len(counted)
    if not rows:
        raise ValueError("Every max_shift is zero, so there is no jitter to test. Raise one.")
    columns = ["jitter", "ci_low", "ci_high", "p_value", "n_subjects"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="component"), columns)


def _ask(
    person: Examined, seed: np.random.SeedSequence, n_surrogates: int
) -> dict[str, str | _Jitter]:
    """Of each component that moves: its flag, or its jitter."""
    evidence, verdicts = person.evidence, person.verdicts
    found: dict[str, str | _Jitter] = {}
    for index, spec in enumerate(evidence.fitted.specs):
        if not evidence.moves(index):
            continue
        if flag := verdicts[spec.name].flag:
            found[spec.name] = flag
            continue
        as_large, count = rank_among_surrogates(evidence.live, index, seed, n_surrogates)
        variance = squared_jitter(evidence, index)
        score = float(norm.isf((as_large + 0.5) / (count + 1)))
        found[spec.name] = _Jitter(variance, score, verdicts[spec.name].is_far)
    return found
