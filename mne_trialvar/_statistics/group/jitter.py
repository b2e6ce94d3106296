"""``jitter_test`` for a group: whether people's latencies vary between trials, and by how much."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm
from scipy.stats import t as student

from ..._group.estimator import GroupEstimator
from ..._group.people import Examined
from ..likelihood.surrogates import rank_among_surrogates
from ..subject.effects import Effect
from ..subject.evidence import VARIANCE
from ..subject.recording import squared_jitter
from .designs import MIN_PER_GROUP
from .pooling import pooled_variance

_FEWEST = 19  # surrogates with which a person's own rank can reach that level


class _Jitter(NamedTuple):
    """One component in one person."""

    variance: Effect  # the squared jitter
    score: float | None  # normal, from their rank among surrogates; None without a clear peak


def jitter_in_group(
    group: GroupEstimator, X: Any, n_surrogates: int, n_jobs: int | None, rng: np.random.Generator
) -> dict[str, tuple[Effect, float, int]]:
    """By component: the squared jitter, the surrogates' p-value, and the number of people."""
    cohort = group._cohort(X, n_jobs)
    spawned = np.random.SeedSequence(rng.integers(2**63)).spawn(len(cohort.study))
    seeds = dict(zip(sorted(cohort.study, key=str), spawned, strict=True))
    each = max(n_surrogates // len(seeds), min(n_surrogates, _FEWEST))
    answers = cohort.ask(_ask, seeds, each)
    found = {}
    for name in dict.fromkeys(name for one in answers.values() for name in one):
        counted = [one[name] for one in answers.values() if name in one]
        scores = np.array([one.score for one in counted if one.score is not None])
        if len(scores) < MIN_PER_GROUP:
            raise ValueError(
                f"The jitter of {name!r} needs at least {MIN_PER_GROUP} people with a clear peak, "
                f"but {len(scores)} of {len(answers)} have one. Check the window and picks."
            )
        # Without jitter the scores have an SD of one; people who differ make it larger.
        statistic = scores.mean() * np.sqrt(len(scores)) / max(scores.std(ddof=1), 1.0)
        variance = pooled_variance([one.variance for one in counted])
        found[name] = variance, student.sf(statistic, len(scores) - 1), len(counted)
    return found


def _ask(person: Examined, seed: np.random.SeedSequence, n_surrogates: int) -> dict[str, _Jitter]:
    """Of each component that moves."""
    evidence, found = person.evidence, {}
    for name, readout in person.readouts.items():
        if not evidence.moves(index := readout.index):
            continue
        score = None
        if not readout.outcome:
            as_large, count = rank_among_surrogates(
                evidence.model_fit.components[index], seed, n_surrogates
            )
            score = float(norm.isf((as_large + 0.5) / (count + 1)))
        found[name] = _Jitter(readout.doubted(VARIANCE, squared_jitter(evidence, index)), score)
    return found
