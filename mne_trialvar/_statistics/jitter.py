"""Is the jitter real, and how large is it?"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils import check_random_state

from .._group.cohort import Cohort
from .._group.study import MIN_SUBJECTS
from .._input.arguments import check_count
from .._input.messages import Verbose, shows_progress
from .group.pooling import pooled_variance
from .likelihood.surrogates import rank_among_surrogates
from .samples import Recording, analysing
from .subject.analysis import squared_jitter
from .subject.effects import Effect
from .subject.fit import OTHER_UNITS, VARIANCE, Readout
from .subject.scores import as_jitter

_ALPHA = 0.05
_MIN_SURROGATES = 19  # with which one subject's rank can reach that level
_MIN_LOWER_END = 0.01  # of an interval, over its upper one, if a one-sided test just excludes zero


def jitter_test(
    estimator: Any,
    epochs: Any,
    *,
    n_surrogates: int = 99,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Measure how much a response's true latency varies, and test whether it varies at all.

    Estimated latencies scatter even if the true ones do not. So the response is planted, with its
    gains but at a fixed latency, in this recording's own noise, and fitted again, many times. A
    wave that only one event type or condition of the metadata has is not taken for jitter.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator | GroupEstimator
        Says which components to fit. A copy is fitted; the estimator itself is not changed.
        With a :class:`GroupEstimator`, subjects are the unit: ``jitter`` is the root mean square of
        theirs, and the table gains the column ``n_subjects``. See :doc:`/groups`.
    epochs : mne.Epochs | dict
        The trials, or the study, in any form that the estimator's ``fit`` takes.
    n_surrogates : int
        The largest number of data sets without jitter to fit for each component. The test stops
        early if four of them show as much evidence of jitter as the data. The smallest possible
        p-value is ``1 / (n_surrogates + 1)``. In a group they are shared out among the subjects, at
        least 19 each, and the p-value comes from a t-test of the subjects' ranks among theirs.
    n_jobs : int | None
        Processes over which to spread the surrogates. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the surrogates, which only the p-value depends on.
    verbose : bool | str | int | None
        MNE's log level for this call. A progress bar shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        A row for each component whose delay is estimated, that is, with ``max_shift`` above zero.
        ``jitter`` is the SD of the true latencies in seconds, free of estimation noise (around the
        event, for a component locked to one); ``ci_low`` and ``ci_high`` are its 95 % interval;
        ``p_value`` is the share of surrogates that show at least as much evidence of jitter, or the
        one-sided p-value of the estimate if that is larger. The interval starts at zero exactly if
        ``p_value`` is above 0.05.

    See Also
    --------
    compare_conditions : Differences in latency, jitter and amplitude between conditions.
    """
    check_count("n_surrogates", n_surrogates)
    if not isinstance(random_state, np.random.Generator):
        random_state = np.random.default_rng(check_random_state(random_state).randint(2**31))
    with analysing(estimator, epochs, n_jobs=n_jobs, verbose=verbose) as sample:
        if isinstance(sample, Recording):
            rows = _test_recording(sample, n_surrogates, random_state)
        else:
            rows = _test_group(sample, n_surrogates, random_state)
    if not rows:
        raise ValueError(
            "No component's delay is estimated, so there is no jitter to test. Set max_shift above "
            "zero."
        )
    return pd.DataFrame.from_dict(rows, "index").rename_axis("component")


def _test_recording(
    recording: Recording, n_surrogates: int, rng: np.random.Generator
) -> dict[str, dict[str, float]]:
    rows = {}
    for readout in recording.readouts:
        if readout.moves:
            seed = np.random.SeedSequence(rng.integers(2**63))
            as_large, count = rank_among_surrogates(
                readout.model, seed, n_surrogates, recording.n_jobs, shows_progress()
            )
            rows[readout.name] = _row(squared_jitter(readout), (1 + as_large) / (1 + count))
    return rows


def _test_group(
    cohort: Cohort, n_surrogates: int, rng: np.random.Generator
) -> dict[str, dict[str, float]]:
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(len(cohort.study))
    each = max(n_surrogates // len(seeds), min(n_surrogates, _MIN_SURROGATES))
    order = sorted(cohort.study, key=str)
    answers = cohort.ask(
        {s: partial(_test_subject, seeds[order.index(s)], each) for s in cohort.study}
    )
    rows = {}
    for name in cohort.templates:
        if found := [one[name] for one in answers.values() if name in one]:
            scores = [score for _, score in found if score is not None]
            if len(scores) < MIN_SUBJECTS:
                raise ValueError(
                    f"The jitter of {name!r} needs at least {MIN_SUBJECTS} subjects with a clear "
                    f"peak, but {len(scores)} of {len(answers)} have one. Check the window and "
                    "picks."
                )
            # Without jitter the scores have an SD of one; subjects who differ make it larger.
            statistic = np.mean(scores) * np.sqrt(len(scores)) / max(np.std(scores, ddof=1), 1.0)
            variance = pooled_variance([variance for variance, _ in found])
            rows[name] = _row(variance, stats.t.sf(statistic, len(scores) - 1), is_pooled=True)
            rows[name]["n_subjects"] = len(found)
    return rows


def _test_subject(
    seed: np.random.SeedSequence, n_surrogates: int, readouts: list[Readout]
) -> dict[str, tuple[Effect, float | None]]:
    """Return each squared jitter, and with a clear peak the normal score of its rank."""
    found = {}
    for readout in readouts:
        if readout.moves and readout.verdict.fault != OTHER_UNITS:
            score = None
            if not readout.verdict.outcome:
                as_large, count = rank_among_surrogates(readout.model, seed, n_surrogates)
                score = stats.norm.isf((as_large + 0.5) / (count + 1))
            found[readout.name] = (
                readout.widened_if_flagged(VARIANCE, squared_jitter(readout)),
                score,
            )
    return found


def _row(variance: Effect, by_surrogates: float, is_pooled: bool = False) -> dict[str, float]:
    """Make a row of the table from a squared jitter and the surrogates' p-value."""
    # The surrogates know the noise's own distribution, but take the waveforms as right.
    p_value = max(by_surrogates, stats.t.sf(variance.value / variance.error, variance.df))
    jitter, low, high = as_jitter(variance, is_pooled)
    low = 0.0 if p_value > _ALPHA else max(low, _MIN_LOWER_END * high)
    return dict(jitter=jitter, ci_low=low, ci_high=high, p_value=p_value)
