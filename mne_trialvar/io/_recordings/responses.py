"""Each trial's response time, from the events that follow its time zero or from a column."""

from collections import Counter

import mne
import numpy as np
import pandas as pd

from ..._boundary.messages import warn
from ..._boundary.misses import find_misses, misses_in_words
from .._options import Options
from .names import counted, is_no_stimulus, listed, matching, matching_any
from .recording import Marks, Recording

_SOON = 0.3  # seconds after a stimulus within which a further marker of it comes
_NEARLY_ALL = 0.9
_AT_DEADLINE = 0.99  # share of the longest time; a program notices a deadline a frame late
_BENEATH = 0.75  # and that down to which the other responses are counted
_NO_KEY = "none n/a nan timeout miss".split()


def find_responses(recording: Recording, options: Options, steps: list[str]) -> list[float]:
    """The time of the first response, unless another stimulus precedes it."""
    epochs, counts, asked = recording.epochs, recording.counts, options.responses
    if missing := [one for one in asked + options.not_stimuli if not matching(one, counts)]:
        # As when a person never pressed the wrong key.
        warn(f"There is no event {listed(missing)}. The events are {counted(counts)}.")
    presses, sample = set(matching_any(asked, counts, options.events)), 1 / epochs.info["sfreq"]
    later = [[mark for mark in marks if mark[0] > 1.001 * sample] for marks in recording.marks]
    others = counts.keys() - epochs.event_id.keys()
    passed = {*presses, *filter(is_no_stimulus, others)}
    passed.update(matching_any(options.not_stimuli, others, []))
    passed |= _echoes(later, passed) & others
    times, lost = [], Counter[str]()
    for marks in later:
        time = next((lag for lag, name in marks if name in presses), np.nan)
        between = [name for lag, name in marks if lag < time - sample / 2 and name not in passed]
        if between and time <= epochs.tmax and between[-1] in others:
            lost[between[-1]] += 1
        elif not between and time > recording.latest + sample / 2:
            lost[f"{recording.latest:.3g} s"] += 1
        times.append(np.nan if between or time > recording.latest + sample / 2 else time)
    steps.append(
        f"Column 'rt' is the time of {listed(asked)}, found in {np.isfinite(times).sum()} of "
        f"{len(times)} trials. Events that are no stimuli: {listed(sorted(passed))}."
    )
    if lost:
        warn(
            f"In {lost.total()} trials rt is n/a, as the response comes after {counted(lost)}. If "
            "such an event is no stimulus, name it with not_stimulus= (--not-stimulus)."
        )
    return times


def blank_misses(epochs: mne.BaseEpochs, column: str, is_response: bool = False) -> None:
    """Put NaN for a log's codes of a missing event, such as -1 or 9999, and for its timeouts."""
    if (values := epochs.metadata[column]).dtype.kind not in "iuf":
        raise ValueError(f"Column {column!r} must hold times, but holds text: {values.unique()}.")
    times = values.to_numpy(float)
    missed = find_misses(times, (epochs.tmin, epochs.tmax))
    if is_response:
        missed |= _find_timeouts(values.mask(missed), epochs.metadata)
    if missed.any():
        warn(f"{misses_in_words(times, missed, column)} It is n/a in the result.")
        epochs.metadata = epochs.metadata.assign(**{column: values.mask(missed)})


def _find_timeouts(times: pd.Series, table: pd.DataFrame) -> pd.Series:
    """The longest times, if they pile up or just they lack a key in another column."""
    longest = times >= _AT_DEADLINE * times.max()
    piled = 2 * longest.sum() > 1 + (times >= _BENEATH * times.max()).sum()
    blank = table[times.notna()].map(lambda cell: str(cell).lower() in _NO_KEY)
    unanswered = blank.eq(longest[blank.index], axis=0).all().any()
    return longest & (unanswered or (piled and times.nunique() > 8))


def _echoes(later: list[Marks], passed: set[str]) -> set[str]:
    """A photodiode's or an offset's code follows every stimulus closely.

    It is itself followed by a longer wait, which tells it from the next item of a rapid stream.
    """
    echoes = Counter[str]()
    for marks in later:
        stimuli = [mark for mark in marks if mark[1] not in passed] + 2 * [(np.inf, "")]
        (lag, name), (following, _), *_ = stimuli
        echoes[name] += lag <= _SOON and following > 3 * lag
    return {name for name in echoes if echoes[name] >= _NEARLY_ALL * len(later)}
