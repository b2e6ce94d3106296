"""Each trial's response time, from the events that follow its time zero or from a column."""

from collections import Counter

import mne
import numpy as np

from ..._input.messages import warn
from ..._input.misses import find_misses, find_timeouts, misses_in_words
from ..._input.words import counted, listed
from .._options import Options
from .names import is_no_stimulus, matching, matching_any
from .recording import Marks, Recording

_ECHO_SECONDS = 0.3  # after a stimulus, within which a further marker of it comes
_ECHO_SHARE = 0.9  # of the trials that have such a marker


def find_responses(recording: Recording, options: Options, steps: list[str]) -> list[float]:
    """Return the time of each trial's first response; NaN if another stimulus precedes it."""
    epochs = recording.epochs
    counts = recording.counts
    asked = options.responses
    if missing := [one for one in asked + options.not_stimuli if not matching(one, counts)]:
        # As when a subject never pressed the wrong key.
        warn(f"There is no event {listed(missing)}. The events are {counted(counts)}.")
    presses = set(matching_any(asked, counts, options.events))
    sample = 1 / epochs.info["sfreq"]
    later = [[mark for mark in marks if mark[0] > 1.001 * sample] for marks in recording.marks]
    others = counts.keys() - epochs.event_id.keys()
    # A tag that the trials' own events have, such as BrainVision's "Comment", says nothing.
    tags = set("/".join(epochs.event_id).split("/"))
    passed = presses | {n for n in others if any(map(is_no_stimulus, {*n.split("/")} - tags))}
    passed.update(matching_any(options.not_stimuli, others))
    passed |= _echoes(later, passed) & others
    times = []
    lost: Counter[str] = Counter()
    for marks in later:
        time = next((lag for lag, name in marks if name in presses), np.nan)
        between = [name for lag, name in marks if lag < time - sample / 2 and name not in passed]
        if not between and time > recording.latest + sample / 2:
            between = [f"{recording.latest:.3g} s"]
            lost.update(between)
        elif time <= epochs.tmax:
            lost.update(others.intersection(between[-1:]))
        times.append(np.nan if between else time)
    steps.append(
        f"Column 'rt' is the time of {listed(asked)} before the next stimulus, found in "
        f"{np.isfinite(times).sum()} trials. These events count as no stimuli: "
        f"{listed(sorted(passed))}."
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
        missed |= find_timeouts(values.mask(missed), epochs.metadata)
    if missed.any():
        warn(f"{misses_in_words(times, missed, column)} It is n/a in the result.")
        epochs.metadata = epochs.metadata.assign(**{column: values.mask(missed)})


def _echoes(later: list[Marks], passed: set[str]) -> set[str]:
    """Find the markers that follow every stimulus closely, as a photodiode's or an offset's does.

    They are followed by a longer wait, which tells them from the next item of a rapid stream.
    """
    echoes: Counter[str] = Counter()
    for marks in later:
        stimuli = [mark for mark in marks if mark[1] not in passed] + 2 * [(np.inf, "")]
        (lag, name), (following, _), *_ = stimuli
        echoes[name] += lag <= _ECHO_SECONDS and following > 3 * lag
    return {name for name in echoes if echoes[name] >= _ECHO_SHARE * len(later)}
