"""What a user says about one of the waveforms that trials have in common."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._decomposition.specs import MIN_EVENTS, ComponentSpec
from .._input.arguments import check_name, check_number
from .._input.definitions import list_contrast, list_roi, read_polarity
from .._input.layout import Layout
from .._input.trials import Trials
from .._input.user_arrays import read_waveform
from .._input.windows import event_times, make_window


@dataclass(frozen=True)
class Component:
    """One waveform for :class:`CommonWaveformEstimator`, and what is known of its delays.

    Parameters
    ----------
    name : str
        Its key in ``evokeds_``, and the first word of its columns.
    tmin, tmax : float | None
        Its bounds at the average latency, in seconds from time zero or from the ``locked_to``
        event. By default time zero and the epoch's end, or all that the typical trial holds
        around the event. The published method estimates the whole epoch, and reads the peak
        within these bounds.
    locked_to : str | None
        A metadata column with each trial's event time in seconds, such as the reaction time. A
        trial with NaN lacks the component. By default it is locked to time zero.
    max_shift : float
        How far a trial may lie from the average latency, in seconds, after allowing for the
        event. With the default of 0, the latency is not estimated.
    waveform : mne.Evoked | None
        The waveform, if it is known up to its size. The part from ``tmin`` to ``tmax`` is used,
        by default all that lies within the epoch, and delays count from where it lies.
    polarity : 1 | "pos" | -1 | "neg" | None
        The sign of the peak. By default the largest peak of either sign is taken.
    roi : str | list of str | None
        The channels, of one type, at whose mean the peak is found, measured and plotted. This adds
        the column ``<name>_roi``. All of ``picks`` still contribute to the fit.
    contrast : tuple | None
        Extended method: two selections, as ``epochs[...]`` takes them. The component is a peak of
        the first minus the second. The components of one fit share it.

    Examples
    --------
    >>> stimulus = Component("stimulus", tmin=0.0, tmax=0.4)
    >>> response = Component("response", tmin=-0.25, tmax=0.2, locked_to="rt")
    >>> p3 = Component("p3", tmin=0.2, tmax=0.7, max_shift=0.15)
    """

    name: str
    tmin: float | None = None
    tmax: float | None = None
    locked_to: str | None = None
    max_shift: float = 0.0
    waveform: mne.Evoked | None = None
    polarity: int | str | None = None
    roi: Any = None
    contrast: Any = None

    def __post_init__(self) -> None:
        check_name(self.name)
        read_polarity(self.polarity)
        list_roi(self.roi)
        list_contrast(self.contrast)
        for bound in "tmin", "tmax":
            if getattr(self, bound) is not None:
                check_number(f"{bound} of {self.name!r}", getattr(self, bound))
        check_number(f"max_shift of {self.name!r}", self.max_shift, minimum=0)
        if not isinstance(self.locked_to, str | None):
            raise TypeError(
                f"locked_to of {self.name!r} must name a metadata column, such as 'rt', but is a "
                f"{type(self.locked_to).__name__}. Put the times into epochs.metadata."
            )
        if not isinstance(self.waveform, mne.Evoked | None):
            raise TypeError(
                f"waveform of {self.name!r} must be an mne.Evoked, but is a "
                f"{type(self.waveform).__name__}. Wrap an array with mne.EvokedArray."
            )


def list_components(components: Any) -> list[Component]:
    """Accept None, one Component or several."""
    if components is None:
        return []
    listed = list(components) if isinstance(components, list | tuple) else [components]
    if not listed or not all(isinstance(one, Component) for one in listed):
        raise TypeError(
            f"components must be a list of Component, but is {components!r}. To give only their "
            "number, use n_components=."
        )
    names = [one.name for one in listed]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"Duplicate component names: {twice}. Give each a name of its own.")
    return listed


def resolve(
    component: Component, trials: Trials, layout: Layout, rank: int | None
) -> ComponentSpec:
    """Check a component against the data, and fill in its defaults."""
    name, column, given = component.name, component.locked_to, component.waveform
    events = None
    bounds = layout.times[[0, -1]]
    if column is not None:
        events = event_times(trials, column)
        count = np.isfinite(events).sum()
        inside = np.sum(events.clip(*bounds) == events)
        if count < MIN_EVENTS or not inside:
            raise ValueError(
                f"Component {name!r} needs {column!r} in at least {MIN_EVENTS} trials, but "
                f"{count} have it, and {inside} of those within the epoch. Check that the column "
                "holds seconds from time zero, or leave the component out."
            )
        bounds -= np.nanmedian(events)
    first, last = (None, None) if given is None else given.times[[0, -1]].clip(*bounds)
    tmin = first if component.tmin is None else component.tmin
    tmax = last if component.tmax is None else component.tmax
    try:
        window = make_window(layout, tmin, tmax, component.max_shift, events)
    except ValueError as error:
        raise ValueError(f"Component {name!r}: {error}") from None
    if given is None:
        return ComponentSpec(name, window, column, spatial_rank=rank)
    return ComponentSpec(name, window, column, read_waveform(given, window, layout, name))
