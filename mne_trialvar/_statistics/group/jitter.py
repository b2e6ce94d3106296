"""``jitter_test`` for a group: whether people's latencies vary between trials, and by how much."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm
from scipy.stats import t as student

from ..._group.estimator import GroupEstimator
from ..._group.measures import squared_jitter
from ..._group.people import Examined
from ..._group.verdicts import OTHER_UNITS
from ..._inference.population import Effect
from ..._inference.surrogates import rank_among_surrogates
from .designs import MIN_PER_GROUP
from .pooling import as_jitter, pooled_variance

_LEVEL = 0.05
_FEWEST = 19  # surrogates with which a person's own rank can reach that level


class _Jitter(NamedTuple):
    """One component in one person."""

    variance: Effect  # the squared jitter
    score: float | None  # normal, from their rank among surrogates; None without a clear peak


def jitter_in_group(
    group: GroupEstimator, X: Any, n_surrogates: int, n_jobs: int | None, rng: np.random.Generator
) -> pd.DataFrame:
    """The table that ``jitter_test`` returns."""
    cohort = group._cohort(X, n_jobs)
    spawned = np.random.SeedSequence(rng.integers(2**63)).spawn(len(cohort.study))
    seeds = dict(zip(sorted(cohort.study, key=str), spawned, strict=True))
    each = max(n_surrogates // len(seeds), min(n_surrogates, _FEWEST))
    answers = cohort.ask(_ask, seeds, each)
    rows = {}
    for name in dict.fromkeys(name for one in answers.values() for name in one):
        counted = [one[name] for one in answers.values() if name in one]
        scores = np.array([one.score for one in counted if one.score is not None])
        if len(scores) < MIN_PER_GROUP:
            raise ValueError(
                f"The jitter of {name!r} needs at least {MIN_PER_GROUP} people with a clear peak, "
                f"but {len(scores)} of {len(answers)} have one. Check the window and picks."
            )
        variance = pooled_variance([one.variance for one in counted])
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


def _ask(person: Examined, seed: np.random.SeedSequence, n_surrogates: int) -> dict[str, _Jitter]:
    """Of each component that moves."""
    evidence, found = person.evidence, {}
    for index, spec in enumerate(evidence.fitted.specs):
        verdict, score = person.verdicts[spec.name], None
        if not evidence.moves(index) or verdict.fault == OTHER_UNITS:
            continue
        if not verdict.outcome:
            as_large, count = rank_among_surrogates(evidence.live, index, seed, n_surrogates)
            score = float(norm.isf((as_large + 0.5) / (count + 1)))
        found[spec.name] = _Jitter(squared_jitter(evidence, index, verdict), score)
    return found
