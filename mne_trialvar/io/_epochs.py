"""``read_epochs``: one recording and its log."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._input.calls import public_call
from .._input.messages import Verbose
from ._names import absolute
from ._options import Options
from ._trials import RecordingFile


def read_epochs(
    fname: Any,
    *,
    event: Any = None,
    response: Any = None,
    not_stimulus: Any = None,
    span: Any = None,
    band: Any = None,
    baseline: Any = "auto",
    channel_types: Mapping[str, str] | None = None,
    metadata: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    verbose: Verbose = None,
) -> mne.BaseEpochs:
    """Read a file of trials, or cut them from a continuous recording, and join their log.

    See :doc:`/recordings` for how events, pauses, BIDS sidecars and tables are read.

    Parameters
    ----------
    fname : path-like
        Epochs in FIF or from EEGLAB, or any continuous recording that MNE reads.
    event : str | int | list | None
        The events, tags or trigger codes at time zero; in Epochs, the trials to keep. It is needed
        only if a continuous recording has several kinds.
    response : str | int | list | None
        The events whose time in each trial becomes column ``rt``, or a column that holds it.
    not_stimulus : str | int | list | None
        Events that may come between a stimulus and its response.
    span : tuple of float | None
        The start and end of a trial in seconds. By default -0.3 to 1 in a continuous recording,
        or as much longer as ``baseline`` needs.
    band : tuple | None
        The pass band in hertz, with None for an open side. By default a continuous recording that
        is not yet filtered gets 0.1 to 30 Hz, and Epochs are left as they are.
    baseline : tuple | None | "auto"
        The stretch whose mean is subtracted, as in :class:`mne.Epochs`; None for none. By default
        all before time zero in a continuous recording, and Epochs are left as they are. Set it
        if the response begins before its event, as a motor response does.
    channel_types : dict | None
        Types by channel. Without it, names such as EOG, VEO, EXG and GSR are not EEG.
    metadata : path-like | pandas.DataFrame | None
        A behavioural log in CSV, TSV or .xlsx. Read any other format yourself, and pass the
        DataFrame; its rows are matched to the trials in the same way.
    encoding : str | None
        The log's text encoding, if it is neither Unicode nor Windows-1252.
    decimal : "point" | "comma" | None
        The log's decimal mark, if its numbers leave that open.
    verbose : bool | str | int | None
        MNE's log level for this call. Each step is logged at "info".

    Returns
    -------
    epochs : mne.Epochs
        In memory, with the log and the further columns of a BIDS ``events.tsv`` as metadata.

    See Also
    --------
    read_study : The same for many subjects.

    Examples
    --------
    >>> epochs = read_epochs("s01.vhdr", event="target", response="press")  # doctest: +SKIP
    """
    options = make_options(
        event, response, not_stimulus, span, band, baseline, channel_types, encoding, decimal
    )
    log = metadata if isinstance(metadata, pd.DataFrame | None) else absolute(metadata)
    with public_call(verbose):
        return RecordingFile(absolute(fname), log, options)()


def make_options(
    event: Any = None,
    response: Any = None,
    not_stimulus: Any = None,
    span: Any = None,
    band: Any = None,
    baseline: Any = "auto",
    channel_types: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Options:
    """Check the arguments of ``read_epochs``."""
    return Options(
        _as_names(event),
        _as_names(response),
        _as_names(not_stimulus),
        _as_list(span),
        None if band is None else [edge or None for edge in _as_list(band)],
        baseline if isinstance(baseline, str) else _as_list(baseline),
        dict(channel_types or {}),
        encoding,
        decimal,
    )


def _as_names(given: Any) -> list[str]:
    return list(map(str, _as_list(given) or []))


def _as_list(given: Any) -> Any:
    if given is None:
        return None
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]
