"""Is the jitter real, and how large is it?"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student
from sklearn.utils import check_random_state

from .._group.estimator import GroupEstimator
from .._input.arguments import check_count
from .._input.messages import Verbose, shows_progress
from .calls import analysing
from .group.jitter import jitter_in_group
from .likelihood.surrogates import rank_among_surrogates
from .subject.effects import Effect
from .subject.evidence import gather_evidence, read_for
from .subject.recording import squared_jitter
from .subject.scores import as_jitter

_LEVEL = 0.05
_SLIGHT = 0.01  # of the interval's upper end: its lower one, if a one-sided test just excludes zero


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
        With a :class:`GroupEstimator`, people are the unit: ``jitter`` is the root mean square of
        theirs, and the table gains the column ``n_subjects``. See :doc:`/groups`.
    epochs : mne.Epochs | dict
        The trials, or the study, in any form that the estimator's ``fit`` takes.
    n_surrogates : int
        The most data sets without jitter to fit for each component; fewer are, once several show
        as much of it as the data. The smallest possible p-value is ``1 / (n_surrogates + 1)``. In a
        group they are shared out among the people, at least 19 each, and the p-value comes from a
        t-test of the people's ranks among theirs.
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
    with analysing(estimator, None, verbose):
        is_group = isinstance(estimator, GroupEstimator)
        test = jitter_in_group if is_group else _jitter_in_recording
        found = test(estimator, epochs, n_surrogates, n_jobs, random_state)
    if not found:
        raise ValueError(
            "No component's delay is estimated, so there is no jitter to test. Set max_shift above "
            "zero."
        )
    rows = []
    for variance, by_surrogates, count in found.values():
        # The surrogates know the noise's own distribution, but take the waveforms as right.
        p_value = max(by_surrogates, student.sf(variance.value / variance.error, variance.freedom))
        value, low, high = as_jitter(variance, is_group)
        rows.append(
            (value, 0.0 if p_value > _LEVEL else max(low, _SLIGHT * high), high, p_value, count)
        )
    columns = ["jitter", "ci_low", "ci_high", "p_value", "n_subjects"]
    table = pd.DataFrame(rows, pd.Index(list(found), name="component"), columns)
    return table if is_group else table.drop(columns="n_subjects")


def _jitter_in_recording(
    estimator: Any, epochs: Any, n_surrogates: int, n_jobs: int | None, rng: np.random.Generator
) -> dict[str, tuple[Effect, float, int]]:
    """As ``jitter_in_group``, of one person."""
    evidence, found = gather_evidence(estimator, epochs, read_for(estimator, epochs)), {}
    for index, spec in enumerate(evidence.fitted.specs):
        if evidence.moves(index):
            seed = np.random.SeedSequence(rng.integers(2**63))
            as_large, count = rank_among_surrogates(
                evidence.model_fit.components[index], seed, n_surrogates, n_jobs, shows_progress()
            )
            found[spec.name] = squared_jitter(evidence, index), (1 + as_large) / (1 + count), 1
    return found
