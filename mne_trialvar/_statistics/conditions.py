"""What is a condition effect made of: latency, jitter or amplitude?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._boundary.calls import public_call
from .._boundary.conditions import condition_labels
from .._boundary.messages import Verbose, shows_progress, warn
from .._boundary.trials import Trials
from .._numerics.arrays import Array
from .._numerics.parallel import run_all
from .effects import DELAY, GAIN, JITTER, Population
from .evidence import gather_evidence, read_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTITIES = {"latency": DELAY, "jitter": JITTER, "amplitude": GAIN}
_MIN_TRIALS = 5  # of each condition


@dataclass(frozen=True)
class _Design:
    weights: Array  # (trial, anchor); a row of zeros for a trial without a value
    anchors: list[str]
    contrasts: list[str]  # of each anchor after the first, against it
    span: float = 1.0  # of a numeric column, between its two anchors


def compare_conditions(
    estimator: Any,
    epochs: Any,
    by: str | None = None,
    *,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Estimate how conditions differ in a response's latency, jitter and amplitude.

    More jitter shrinks an average just as a weaker response does, and single-trial estimates are
    pulled toward their common mean. Here one waveform is fitted to all trials, blind to condition,
    and the three effects are estimated together from each trial's whole likelihood.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator
        Says which components to fit. A copy is fitted; the estimator itself is not changed.
    epochs : mne.Epochs
        The trials, in any form that the estimator's ``fit`` takes.
    by : str | None
        A metadata column, or None (or "event_type") for the event types. A numeric column gives
        slopes; any other, or a categorical one, gives each level against the first in sorted
        order. Trials in which it is empty help to fit the waveform but are not compared, with a
        warning.
    n_jobs : int | None
        Processes over which to spread the effects. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the estimator's fit if it has no seed of its own. The comparison itself draws no
        random numbers.
    verbose : bool | str | int | None
        MNE's log level for this call. A progress bar shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        Indexed by component and quantity: ``"latency"`` and ``"jitter"`` in seconds, and
        ``"amplitude"`` as a share of the mean over all trials. A component whose delay is not
        estimated has only the last. ``difference`` is the later level minus the first, or the
        slope per unit of the column; ``ci_low`` and ``ci_high`` are its 95 % interval;
        ``p_value`` is two-sided and not corrected for the number of rows. ``contrast`` says what
        was compared: with more than two levels each quantity has several rows.

    See Also
    --------
    plot_conditions : Draws the table.
    jitter_test : Whether there is jitter at all.
    """
    with public_call(verbose):
        trials = read_for(estimator, epochs)
        design = _read_design(trials, "event_type" if by is None else by)
        if estimator.random_state is None:
            estimator = clone(estimator).set_params(random_state=random_state)
        evidence = gather_evidence(estimator, epochs, trials)
        jobs, codes = [], []
        for index, name in enumerate(evidence.names):
            which = evidence.state.counted(index) & design.weights.any(axis=1)
            _require_trials(design, which, name)
            population = evidence.population(index, which, design.weights[which])
            for code, quantity in enumerate(_QUANTITIES.values()):
                if quantity == GAIN or evidence.moves(index):
                    for anchor in range(1, len(design.anchors)):
                        jobs.append((population, quantity, anchor, 0))
                        codes.append((index, code))
        effects = run_all(Population.effect, jobs, n_jobs, shows_progress(), "effect")
    rows = []
    for (_, quantity, anchor, _), effect in zip(jobs, effects, strict=True):
        unit = design.span * (1.0 if quantity == GAIN else evidence.sfreq)
        sizes = np.array([effect.value, effect.low, effect.high]) / unit
        rows.append((*sizes, effect.p_value, design.contrasts[anchor - 1]))
    levels = [evidence.names, list(_QUANTITIES)]
    index = pd.MultiIndex(levels, np.transpose(codes), names=["component", "quantity"])
    return pd.DataFrame(rows, index, ["difference", "ci_low", "ci_high", "p_value", "contrast"])


def plot_conditions(table: pd.DataFrame, *, show: bool = True) -> "Figure":
    """Draw each effect of :func:`compare_conditions` with its 95 % interval.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`compare_conditions` returned, or some of its rows.
    show : bool
        Whether to show the figure on the screen.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each quantity.
    """
    from .._plots.common import finish
    from .._plots.conditions import plot_effects

    if not isinstance(table, pd.DataFrame) or "contrast" not in table or table.index.nlevels != 2:
        raise TypeError(
            "table must be a result of compare_conditions, with both levels of its index. To keep "
            "them when choosing a component, use a list: table.loc[['p3']]."
        )
    return finish(plot_effects(table), show)


def _read_design(trials: Trials, by: str) -> _Design:
    column = None
    if trials.metadata is not None and isinstance(by, str) and by in trials.metadata:
        column = trials.metadata[by].infer_objects()
    known = np.ones(len(trials), bool) if column is None else column.notna().to_numpy()
    if not known.all():
        warn(f"{(~known).sum()} of {len(known)} trials have no {by!r} and are not compared.")
    if column is not None and pd.api.types.is_any_real_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)[known]
        if not len(values) or not np.isfinite(values).all() or not np.ptp(values):
            raise ValueError(f"Column {by!r} must hold finite values that differ, to give a slope.")
        weights = np.zeros((len(trials), 2))
        weights[known, 1] = (values - values.min()) / np.ptp(values)
        weights[known, 0] = 1 - weights[known, 1]
        anchors = [f"low {by}", f"high {by}"]
        return _Design(weights, anchors, [f"slope on {by}"], float(np.ptp(values)))
    labelled = trials if column is None else replace(trials, metadata=column[known].to_frame())
    labels, levels = condition_labels(labelled, by)
    if len(levels) < 2:
        raise ValueError(
            f"by={by!r} has only the levels {levels}, so there is nothing to compare. Name a "
            "metadata column that tells the conditions apart."
        )
    weights = np.zeros((len(trials), len(levels)))
    weights[known] = np.array(labels)[:, None] == np.array(levels)
    design = _Design(weights, levels, [f"{level} - {levels[0]}" for level in levels[1:]])
    _require_trials(design, known, None)
    return design


def _require_trials(design: _Design, which: Array, component: str | None) -> None:
    counts = np.count_nonzero(design.weights[which], axis=0)
    if counts.min() < _MIN_TRIALS:
        usable = "" if component is None else f" that hold {component!r} and no large artifact"
        raise ValueError(
            f"Condition {design.anchors[counts.argmin()]!r} has {counts.min()} trials{usable}, but "
            f"at least {_MIN_TRIALS} are needed. Merge it with another, or leave it out."
        )
