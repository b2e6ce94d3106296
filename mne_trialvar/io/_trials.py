"""From a file and its log to trials with metadata: the one course that every reader takes."""

from pathlib import Path
from typing import NamedTuple

import mne
import pandas as pd

from .._boundary.layout import Layout
from .._boundary.messages import warn
from .._boundary.misses import find_misses, misses_in_words
from ._names import entities_of
from ._options import Options
from ._recordings import find_responses, has_response, read_recording
from ._tables.joining import add_missing, find_column, join_table
from ._tables.reading import read_table


class Prepared(NamedTuple):
    """One file's trials."""

    epochs: mne.BaseEpochs
    rt: str | None  # the column of response times
    added: list[str]  # the columns that came from the log


def prepare(
    path: Path,
    log: Path | None,
    options: Options,
    steps: list[str],
    like: Layout | None = None,
    in_study: bool = False,
) -> Prepared:
    """Read, filter, cut and join. ``steps`` gains a sentence for all that is done.

    Raw is by default cut and filtered ``like`` the trials of a fit. A run ``in_study`` need not
    have every event, and gains the session, task and run that its name gives.
    """
    recording = read_recording(path, options, steps, like, in_study)
    epochs, names, rt, added = recording.epochs, options.responses, None, []
    if names and not find_column(epochs, names[0]) and has_response(recording, names):
        find_responses(recording, options, steps)
        rt = "rt"
    if log:
        table = read_table(log, options.encoding, options.decimal, len(epochs.drop_log))
        place = recording.clock, recording.period
        added = join_table(epochs, recording.stored, table, log.name, steps, *place)
    if recording.columns is not None and (own := add_missing(epochs, recording.columns)):
        steps.append(f"Took the columns {own} from events.tsv.")
        added += own
    if in_study:
        add_missing(epochs, pd.DataFrame(entities_of(path), epochs.selection))
    if names and rt is None:
        rt = find_column(epochs, names[0]) if len(names) == 1 else None
        if rt is None:
            find_responses(recording, options, steps)
            rt = "rt"
        elif not pd.api.types.is_numeric_dtype(epochs.metadata[rt]):
            example = next(iter(epochs.metadata[rt].dropna()), None)
            raise ValueError(f"--response needs times, but column {rt!r} holds text: {example!r}.")
        else:
            blank_misses(epochs, rt)
    return Prepared(epochs, rt, added)


def blank_misses(epochs: mne.BaseEpochs, column: str) -> None:
    """Put NaN for a log's codes of a missing event, such as -1 or 9999."""
    if (values := epochs.metadata[column]).dtype.kind in "iuf":
        times = values.to_numpy(float)
        if (missed := find_misses(times, (epochs.tmin, epochs.tmax))).any():
            warn(f"{misses_in_words(times, missed, column)} It is n/a in the result.")
            epochs.metadata = epochs.metadata.assign(**{column: values.mask(missed)})
