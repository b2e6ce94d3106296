"""How many trials the plain average, WeightedAverager and ERPSUB need."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .._estimators.erpsub import ERPSUB
from .._estimators.weighted import WeightedAverager
from .._input.arguments import by_channel_type, check_count
from .._input.calls import public_call
from .._input.layout import make_layout
from .._input.messages import warn
from .._input.trials import Trials, read_trials
from .._papers.ivannikov.convergence import running_erpsub, running_weighted, tracks
from .._papers.ivannikov.weighting import variances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["ch_type", "method", "n_trials", "msd", "noise", "error"]
_MANY = 0.25  # share of dropped trials that draws a warning


def compare_averages(
    epochs: mne.BaseEpochs,
    *,
    picks: Any = None,
    n_trials: Any = None,
    n_components: int | str = "auto",
    rank: int | None = None,
    method: str = "extended",
    min_variance: float | Mapping[str, float] | None = None,
    verbose: bool | str | int | None = None,
) -> pd.DataFrame:
    """Follow the plain average, WeightedAverager and ERPSUB as the trials come in.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials of one condition, which are taken in their order.
    picks : str | array-like | slice | None
        The channels to compare on. By default the good data channels.
    n_trials : array-like of int | None
        The numbers of trials to report. By default every one from 2. With hundreds of channels, a
        few are much faster.
    n_components : int | "auto"
        As for :class:`ERPSUB`; chosen once, on all trials. The paper has 3.
    rank : int | None
        As for :class:`ERPSUB`.
    method : "extended" | "published"
        As for :class:`WeightedAverager`. Each trial keeps the weight that it has among all trials.
    min_variance : float | dict of str to float | None
        Drop a trial from all three averages if its variance is below this in any picked channel,
        in squared SI units (the paper's 30 µV² is ``30e-12``); with several channel types, a dict
        by type. ``n_trials`` then counts the trials that are left.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    table : pandas.DataFrame
        A row for each ``ch_type``, ``method`` (``"plain"``, ``"weighted"``, ``"erpsub"``) and
        ``n_trials``. ``msd`` is the mean squared change that the last trial made to the estimate.
        ``noise`` is the variance of the same estimate with every other trial negated, so that the
        response cancels. ``error`` is the estimate's variance as judged from the difference of two
        separate estimates, from the odd and the even trials. All are means over channels, in
        squared SI units, and ignore each trial's offset. They are NaN as long as every trial that
        they rest on was left out of some channel.

    See Also
    --------
    plot_averages : Draws the table, and says how many trials reach a given noise.

    Notes
    -----
    ``msd`` and ``noise`` are the measures of Ivannikov et al. To plan an experiment use ``error``:
    ``noise`` misses the noise that ERPSUB's filters were fitted to. Neither sees a part of the
    response that too few components leave out.

    Examples
    --------
    >>> plot_averages(compare_averages(epochs), target=1e-6)  # doctest: +SKIP
    """
    if isinstance(epochs, np.ndarray):
        raise TypeError("epochs is an array. Wrap it in mne.EpochsArray first.")
    with public_call(verbose):
        trials = read_trials(epochs)
        if min_variance is not None:
            trials = _without_truncated(trials, picks, min_variance)
        layout = make_layout(trials, picks)
        about = dict(picks=picks, info=trials.info, epoch_tmin=float(trials.times[0]))
        averager = WeightedAverager(method=method, **about).fit(trials.data)
        counts = _read_counts(n_trials, len(trials))
        count = ERPSUB(n_components, rank=rank, **about).fit(trials.data).n_components_
    data, weights = layout.picked(trials), averager._relative_weights(trials)
    runs = {
        "plain": lambda some, _: running_weighted(data[some], np.ones_like(weights[some])),
        "weighted": lambda some, _: running_weighted(data[some], weights[some]),
        "erpsub": lambda some, wanted: running_erpsub(data[some], count, rank, wanted),
    }
    measured = {name: tracks(run, counts) for name, run in runs.items()}
    types = np.array(layout.info.get_channel_types(layout.picks))
    rows = [
        (str(kind), name, *row)
        for kind in dict.fromkeys(types)
        for name, values in measured.items()
        for row in zip(sorted(counts), *values[..., types == kind].mean(axis=2), strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def plot_averages(
    table: pd.DataFrame, *, target: float | Mapping[str, float] | None = None, show: bool = True
) -> "Figure":
    """Draw the convergence and the remaining noise of each average against the number of trials.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare_averages`.
    target : float | dict of str to float | None
        The standard deviation of the error that you can accept, in SI units (1 µV is ``1e-6``);
        with several channel types, a dict by type. The legend then gives the trials that each
        method needs: the number from which its ``error`` stays below the target, or a forecast
        that lets the variance fall as ``1 / n_trials``, whichever is greater.
    show : bool
        Whether to show the figure on the screen.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The square roots of ``msd``, ``noise`` and ``error``, in a row for each channel type.
    """
    from .._plots.common import finish
    from .._plots.denoising import plot_tracks

    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table) or table.empty:
        raise TypeError(f"table must be what compare_averages returns, with columns {_COLUMNS}.")
    targets = by_channel_type("target", target, table["ch_type"])
    if not all(targets.values()):
        raise ValueError("target must be above zero: no number of trials leaves no error.")
    needed = {
        (kind, method): _trials_needed(track, targets[kind])
        for (kind, method), track in table.groupby(["ch_type", "method"])
        if kind in targets
    }
    return finish(plot_tracks(table, targets, needed), show)


def _trials_needed(track: pd.DataFrame, target: float) -> float:
    """By the law of one over the number of trials, but never where the track says otherwise."""
    counts, errors = track["n_trials"], track["error"]
    by_law = (errors * counts)[counts >= counts.max() / 2].mean() / target**2
    return float(np.maximum(np.ceil(by_law), max(counts[errors > target**2], default=0) + 1))


def _without_truncated(trials: Trials, picks: Any, min_variance: Any) -> Trials:
    """Drop whole trials, since ERPSUB needs all channels of each."""
    layout = make_layout(trials, picks)
    types = layout.info.get_channel_types(layout.picks)
    floors = by_channel_type("min_variance", min_variance, types)
    low = variances(layout.picked(trials)) < [floors.get(kind, 0.0) for kind in types]
    if not (dropped := low.any(axis=1)).any():
        return trials
    worst = layout.picked_names[low.sum(axis=0).argmax()]
    message = (
        f"min_variance drops {dropped.sum()} of {len(trials)} trials from all three averages, "
        f"most of them for channel {worst!r}."
    )
    remedy = "It is in squared SI units: 30 µV² is 30e-12. Lower it, or leave quiet channels out."
    if (~dropped).sum() < ERPSUB._min_trials:
        raise ValueError(f"{message} {remedy}")
    if dropped.mean() > _MANY:
        warn(f"{message} {remedy}")
    else:
        mne.utils.logger.info(message)
    return read_trials(trials.data[~dropped], trials.info, float(trials.times[0]))


def _read_counts(n_trials: Any, available: int) -> set[int]:
    counts = range(2, available + 1) if n_trials is None else np.ravel(n_trials).tolist()
    for count in counts:
        check_count("Each of n_trials", count, minimum=2)
    if not counts or max(counts) > available:
        raise ValueError(f"n_trials must list numbers from 2 to {available}, the trials at hand.")
    return set(counts)
