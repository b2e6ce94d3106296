"""From a file and its log to trials with metadata: the one course that every reader takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import mne
import pandas as pd

from .._input.messages import warn
from .._input.words import counted, listed
from ._messages import collect_warnings
from ._options import Options
from ._recordings.bids import apply_channel_table, apply_electrodes
from ._recordings.channels import set_types
from ._recordings.cutting import cut_raw
from ._recordings.defaults import Extent
from ._recordings.files import check_edf, open_file
from ._recordings.names import matching_any
from ._recordings.recording import Recording
from ._recordings.responses import blank_misses, find_responses
from ._recordings.selecting import select_epochs
from ._tables.joining import add_missing, find_column, join_table, metadata_of
from ._tables.reading import read_table, warn_of_spelling


class Prepared(NamedTuple):
    """One file's trials."""

    epochs: mne.BaseEpochs
    rt: str | None  # the column of response times
    added: list[str]  # the columns that came from tables


@dataclass(frozen=True, eq=False)
class RecordingFile:
    """A file and how to read it. Calling it gives the Epochs."""

    path: Path
    log: Any = None  # a path or a DataFrame
    options: Options = field(default=Options(), repr=False)
    # What its name says of a run in a study, which need not have every event.
    columns: Mapping[str, str] | None = None
    extent: Extent | None = None

    def __call__(self) -> mne.BaseEpochs:
        steps: list[str] = []
        try:
            with collect_warnings() as heard:
                epochs = self.prepare(steps).epochs
        except ValueError as error:
            raise ValueError(" ".join([f"{self.path}: {error}", *heard])) from error
        mne.utils.logger.info("\n".join(steps))
        for text in heard:
            warn(f"{self.path.name}: {text}")
        return epochs

    def prepare(self, steps: list[str]) -> Prepared:
        """Read, filter, cut and join. ``steps`` gains a sentence for all that is done."""
        recording = self._read(steps)
        epochs = recording.epochs
        asked = self.options.responses
        is_event = matching_any(asked, recording.counts) and not find_column(epochs, asked[0])
        if is_event:
            times = pd.DataFrame({"rt": find_responses(recording, self.options, steps)})
            if not add_missing(epochs, times):
                raise ValueError(
                    "The trials have a column 'rt'. Rename it, or take it as response."
                )
        added = [] if self.log is None else join_table(recording, *self._read_log(), steps)
        if recording.columns is not None:
            added += add_missing(epochs, recording.columns)
        add_missing(epochs, pd.DataFrame(self.columns, epochs.selection))
        if is_event or not asked:
            return Prepared(epochs, "rt" if asked else None, added)
        if (rt := find_column(epochs, asked[0])) is None or asked[1:]:
            raise ValueError(
                f"The response {listed(asked)} is neither an event nor a column. The events are "
                f"{counted(recording.counts)}; the columns are {listed(metadata_of(epochs))}. "
                "Epochs that MNE cut with event_id= hold no other events: give the Raw file."
            )
        blank_misses(epochs, rt, is_response=True)
        return Prepared(epochs, rt, added)

    def _read(self, steps: list[str]) -> Recording:
        """Select among Epochs, or filter and cut Raw."""
        in_study = self.columns is not None
        data, marks = open_file(self.path)
        apply_channel_table(data, self.path, steps)
        set_types(data, self.options.channel_types, steps)
        if isinstance(data, mne.BaseEpochs):
            return select_epochs(data, marks, self.options, in_study, steps)
        apply_electrodes(data, self.path, steps)
        check_edf(data, self.path)
        return cut_raw(data, self.path, self.options, self.extent or Extent(), in_study, steps)

    def _read_log(self) -> tuple[pd.DataFrame, str]:
        """Return the log, indexed by line, and its name."""
        if isinstance(self.log, pd.DataFrame):
            table = self.log.reset_index(drop=not any(self.log.index.names)).rename(columns=str)
            return table.set_axis(table.index + 1), "the table"
        table = read_table(self.log, self.options.encoding, self.options.decimal)
        warn_of_spelling(table, self.log.name)
        return table, self.log.name
