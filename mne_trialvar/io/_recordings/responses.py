"""Each trial's response time, from the events that follow its time zero."""

import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from ..._boundary.messages import warn
from .._options import Options
from .names import counted, is_pause, is_span, listed, matching, matching_any
from .recording import Marks, Recording

_NO_STIMULUS = re.compile(
    r"(?<![a-z])(resp(onse)?|button|press|key(press)?|release|rt|feedback|off(set)?"
    r"|comment|sync[a-z]*|scanner|volume|blink|saccade|fixation|photo(diode)?)(?![a-z])",
    re.IGNORECASE,
)
_SOON = 0.3  # seconds after a stimulus within which a further marker of it comes
_NEARLY_ALL = 0.9


def has_response(recording: Recording, names: list[str]) -> bool:
    """Whether any of the names is that of an event."""
    return bool(matching_any(names, recording.counts, []))


def find_responses(recording: Recording, options: Options, steps: list[str]) -> None:
    """Add column ``rt``: the first response in the epoch, unless another stimulus precedes it."""
    epochs, counts, asked = recording.epochs, recording.counts, options.responses
    table = pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata
    missing = [one for one in asked if not matching(one, counts)]
    if missing == asked:
        raise ValueError(
            f"--response {missing[0]!r} is neither an event nor a column. The events are "
            f"{counted(counts)}; the columns are {listed(table)}."
        )
    if missing := missing + [one for one in options.not_stimuli if not matching(one, counts)]:
        # As when a person never pressed the wrong key.
        warn(f"There is no event {listed(missing)}. The events are {counted(counts)}.")
    if "rt" in table:
        raise ValueError(
            "--response would replace the column 'rt' that the trials have. Use that with "
            "--response rt, or rename it."
        )
    presses, sample = set(matching_any(asked, counts, options.events)), 1 / epochs.info["sfreq"]
    later = [[mark for mark in marks if mark[0] > 1.001 * sample] for marks in recording.marks]
    passed = _passed_over(later, presses, set(epochs.event_id), options.not_stimuli)
    times, late = np.full(len(epochs), np.nan), 0
    taken, crossed = Counter[str](), set[str]()
    for trial, marks in enumerate(later):
        time = next((lag for lag, name in marks if name in presses), np.inf)
        between = [n for lag, n in marks if lag < time - sample / 2 and n not in passed]
        if not between and time <= epochs.tmax + sample / 2:
            times[trial] = time
            crossed |= {name for lag, name in marks if lag < time - sample / 2}
        elif not between:
            late += np.isfinite(time)
        elif time <= epochs.tmax and between[-1] not in epochs.event_id:
            taken[between[-1]] += 1
    epochs.metadata = table.assign(rt=times)
    steps.append(
        f"Column 'rt' is the time of {listed(asked)}, found in {np.isfinite(times).sum()} of "
        f"{len(times)} trials before the epoch's end and the next stimulus."
    )
    if crossed:
        steps.append(f"Took {listed(sorted(crossed))} before a response for no stimulus.")
    if taken:
        warn(
            f"In {taken.total()} trials the response follows another event and counts as the "
            f"answer to that, so rt is n/a: {counted(taken)}. If one of these is no stimulus, "
            "name it with --not-stimulus."
        )
    if late:
        warn(f"{late} responses come after the epoch's end, so rt is n/a. Lengthen --epoch.")


def _passed_over(
    later: list[Marks], presses: set[str], chosen: set[str], asked: list[str]
) -> set[str]:
    """The events that are no stimuli, and so leave a response with its trial."""
    names = {name for marks in later for _, name in marks} - chosen
    passed = {n for n in names if (is_span(n) or _NO_STIMULUS.search(n)) and not is_pause(n)}
    passed |= presses | set(matching_any(asked, names, []))
    # A photodiode's or an offset's code follows every stimulus closely, and is itself followed by
    # a longer wait, which tells it from the next item of a rapid stream.
    echoes: dict[str, int] = defaultdict(int)
    for marks in later:
        (lag, name), (following, _), *_ = [m for m in marks if m[1] not in passed] + 2 * [
            (np.inf, "")
        ]
        echoes[name] += lag <= _SOON and following > 3 * lag
    return passed | {name for name in names if echoes[name] >= _NEARLY_ALL * len(later)}
