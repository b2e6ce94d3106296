"""``read_epochs``: one recording and its log."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne

from .._boundary.calls import public_call
from .._boundary.messages import Verbose, warn
from ._messages import collect_warnings, in_python
from ._names import absolute
from ._options import Options
from ._trials import prepare


@dataclass(frozen=True)
class RecordingFile:
    """A file and how to read it. Calling it gives the Epochs."""

    path: Path
    log: Path | None = None
    options: Options = field(default=Options(), repr=False)
    in_study: bool = field(default=True, repr=False)

    def __call__(self) -> mne.BaseEpochs:
        steps: list[str] = []
        heard: list[str] = []
        try:
            with collect_warnings(heard):
                epochs = prepare(self.path, self.log, self.options, steps, None, self.in_study)[0]
        except (ValueError, FileNotFoundError) as error:
            kind = ValueError if isinstance(error, ValueError) else FileNotFoundError
            raise kind(in_python(" ".join([f"{self.path}: {error}", *heard]))) from error
        for step in steps:
            mne.utils.logger.info(in_python(step))
        for text in heard:
            warn(f"{self.path.name}: {in_python(text)}")
        return epochs


def read_epochs(
    fname: Any,
    *,
    event: Any = None,
    response: Any = None,
    not_stimulus: Any = None,
    span: Any = None,
    band: Any = None,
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
        The start and end of a trial in seconds. By default -0.3 to 1 in a continuous recording.
    band : tuple | None
        The pass band in hertz, with None for an open side. By default a continuous recording that
        is not yet filtered gets 0.1 to 30 Hz, and Epochs are left as they are.
    channel_types : dict | None
        Types by channel. Without it, names such as EOG, VEO, EXG and GSR are not EEG.
    metadata : path-like | None
        A behavioural log in CSV, TSV or .xlsx, with one row per trial.
    encoding : str | None
        The log's, if it is neither Unicode nor Windows-1252.
    decimal : "point" | "comma" | None
        The log's decimal mark, if its numbers leave that open.
    verbose : bool | str | int | None
        MNE's log level for this call. Each step is told at "info".

    Returns
    -------
    epochs : mne.Epochs
        In memory, with the log and the further columns of a BIDS ``events.tsv`` as metadata.

    See Also
    --------
    read_study : The same for many people.

    Examples
    --------
    >>> epochs = read_epochs("s01.vhdr", event="target", response="press")  # doctest: +SKIP
    """
    options = make_options(
        event, response, not_stimulus, span, band, channel_types, encoding, decimal
    )
    log = None if metadata is None else absolute(metadata)
    with public_call(verbose):
        return RecordingFile(absolute(fname), log, options, in_study=False)()


def make_options(
    event: Any = None,
    response: Any = None,
    not_stimulus: Any = None,
    span: Any = None,
    band: Any = None,
    channel_types: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Options:
    """Check the arguments of ``read_epochs``."""
    for name, pair in ("span", span), ("band", band):
        if pair is not None and (isinstance(pair, str) or not isinstance(pair, Iterable)):
            raise TypeError(f"{name} must be a pair of numbers, but is {pair!r}.")
    try:
        return Options(
            _as_names(event),
            _as_names(response),
            _as_names(not_stimulus),
            None if span is None else [float(one) for one in span],
            None if band is None else [float(edge) if edge else None for edge in band],
            dict(channel_types or {}),
            encoding,
            decimal,
        )
    except ValueError as error:
        raise ValueError(in_python(str(error))) from None


def _as_names(given: Any) -> list[str]:
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(one) for one in (given if several else [given])]
