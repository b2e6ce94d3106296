"""How many trials the plain average, WeightedAverager and ERPSUB need."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .._diagnostics.denoising import tell_left_out
from .._estimators.erpsub import ERPSUB
from .._estimators.weighted import WeightedAverager, variance_floors
from .._input.arguments import by_channel_type, check_count
from .._input.calls import public_call
from .._input.layout import Layout, make_layout
from .._input.trials import read_trials
from .._numerics.arrays import Array
from .._papers.ivannikov.convergence import METHODS, convergence_tracks
from .._papers.ivannikov.weighting import variances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["ch_type", "method", "n_trials", "msd", "noise", "error"]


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
    response that too few components leave out. ERPSUB leaves a single trial as it is.

    Examples
    --------
    >>> plot_averages(compare_averages(epochs), target=1e-6)  # doctest: +SKIP
    """
    if isinstance(epochs, np.ndarray):
        raise TypeError("epochs is an array. Wrap it in mne.EpochsArray first.")
    with public_call(verbose):
        trials = read_trials(epochs)
        layout = make_layout(trials, picks)
        data = _without_truncated(layout.picked(trials), layout, min_variance)
        # As channels without a type, on one scale, all of them are fitted and get weights.
        data /= layout.scale[:, None]
        info = mne.create_info(layout.picked_names, layout.sfreq)
        about: dict[str, Any] = dict(picks="all", info=info, epoch_tmin=0.0)
        weights = WeightedAverager(method=method, **about).fit(data).weights_.to_numpy()
        counts = _read_counts(n_trials, len(data))
        n_kept = ERPSUB(n_components, rank=rank, **about).fit(data).n_components_
    tracks = convergence_tracks(data, weights, n_kept, rank, counts) * layout.scale**2
    types = layout.info.get_channel_types(layout.picks)
    rows = [
        (kind, name, count, *measures[:, k, np.equal(types, kind)].mean(axis=1))
        for kind in dict.fromkeys(types)
        for k, name in enumerate(METHODS)
        for count, measures in zip(sorted(counts), tracks, strict=True)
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
    """Forecast by the law of one over the number of trials, but never fewer than the track says."""
    counts, errors = track["n_trials"], track["error"]
    by_law = (errors * counts)[counts >= counts.max() / 2].mean() / target**2
    return float(np.maximum(np.ceil(by_law), max(counts[errors > target**2], default=0) + 1))


def _without_truncated(data: Array, layout: Layout, min_variance: Any) -> Array:
    """Copy the data without whole trials, since ERPSUB needs all channels of each."""
    low = variances(data) < variance_floors(min_variance, layout)
    dropped = low.any(axis=1)
    message = (
        f"min_variance drops {dropped.sum()} of {len(data)} trials from all three averages, "
        f"most of them for channel {layout.picked_names[low.sum(axis=0).argmax()]!r}."
    )
    remedy = "It is in squared SI units: 30 µV² is 30e-12. Lower it, or leave quiet channels out."
    if dropped.any() and np.sum(~dropped) < 2:
        raise ValueError(f"{message} {remedy}")
    tell_left_out(message, remedy, dropped.mean())
    return data[~dropped]


def _read_counts(n_trials: Any, available: int) -> set[int]:
    counts = range(2, available + 1) if n_trials is None else np.ravel(n_trials).tolist()
    for count in counts:
        check_count("Each of n_trials", count, minimum=2)
    if not counts or max(counts) > available:
        raise ValueError(f"n_trials must list numbers from 2 to {available}, the trials at hand.")
    return set(counts)
