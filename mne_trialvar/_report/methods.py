"""A fit and its statistics in the words of a paper's methods section."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._account import set_aside, used_windows
from .._estimators.base import TrialEstimator
from .._estimators.erpsub import ERPSUB
from .._estimators.latency import LatencyEstimator
from .._group.estimator import GroupEstimator
from .._group.measures import REASONS

_IVANNIKOV = "Ivannikov, Kärkkäinen, Ristaniemi and Lyytinen (2008)"
_PAPERS = {
    "TriViAL": "Limpiti, Van Veen and Wakai (2010)",
    "CommonWaveformEstimator": "Takeda et al. (2010, 2014)",
    "SWALE": "Weeda et al. (2012)",
}
_EXTENDED = (
    "This method builds on {paper}, but is not their algorithm. It takes each trial as a sum of "
    "responses, each with a topography, a time course, a delay and a gain, in noise that is "
    "correlated over channels and time. The model was fitted by expectation maximisation, blind to "
    "the trials' conditions. Each trial's latency and amplitude are posterior means, found with "
    "that trial left out of the waveforms."
)
_OVERLAP = (
    "The responses to neighbouring events were modelled from the events' times, so that their "
    "overlap with each trial was corrected for."
)
_BORROWING = (
    "Each participant was fitted alone, and then again with the other participants' response as a "
    "prior on its topography and time course and on the spread of its delays and gains. No prior "
    "from the group was put on a participant's mean latency or size."
)
_EFFECTS = (
    "Effects of {terms} on {quantities} were estimated together, by maximum likelihood from each "
    "trial's whole likelihood over delay and gain, not from the single-trial estimates."
)
_ACROSS = (
    "This was done for each participant. Their estimates were combined by random-effects "
    "regression, weighted by their precision (restricted maximum likelihood, with the larger of "
    "the model-based and the HC2 standard error, and Bell-McCaffrey degrees of freedom). Flagged "
    "participants were left out, but those without a response counted for amplitude."
)
_JITTER = (
    "Whether latencies varied between trials was tested against surrogate data, in which the "
    "fitted response had a fixed latency in the recording's own noise"
)
_GIVEN = {  # arguments that hold the fit to something of the user's
    "spatial_basis": "The topography was confined to a given set of patterns.",
    "temporal_basis": "The time course was confined to a given set of functions.",
    "waveforms": "The waveforms were given up to their size.",
    "forward": "The response was fitted at the most likely source of a forward solution.",
    "channel_weights": "Channels were given set weights.",
    "frequency_weights": "Frequencies were given set weights.",
}


def methods_paragraph(estimator: TrialEstimator | GroupEstimator, effects: Any, jitter: Any) -> str:
    """What was done, with this fit's settings; the statistics only if their results are given."""
    group = estimator if isinstance(estimator, GroupEstimator) else None
    fits: Sequence[Any] = [estimator] if group is None else list(group.estimators_.values())
    fit, kind = fits[0], type(fits[0]).__name__
    method = f" with its {fit.method} method" if hasattr(fit, "method") else ""
    software = f"mne-trialvar {version('mne-trialvar')} and MNE-Python {version('mne')}"
    sentences = [f"Single trials were analysed in {software}, by {kind}{method}."]
    sentences += _latency(fits) if isinstance(fit, LatencyEstimator) else _denoising(fit)
    sentences.append(_data(fits))
    if group is not None:
        sentences += [_BORROWING, *_flagged(group)]
    if effects is not None:
        table = effects.effects if isinstance(effects, Bunch) else effects
        terms, quantities = table["term"].unique(), table.index.unique(1)
        sentences.append(_EFFECTS.format(terms=_and(terms), quantities=_and(quantities)))
        sentences += [_ACROSS] * (group is not None)
        sentences.append("Their p-values are two-sided, and not corrected for their number.")
    if jitter is not None:
        sentences.append(_JITTER + (", with participants as the unit." if group else "."))
    if getattr(fit, "method", "") == "published" and (effects is not None or jitter is not None):
        sentences.append("These tests used the package's extended method, on the same windows.")
    return " ".join(sentences)


def _latency(fits: Sequence[Any]) -> list[str]:
    fit, arguments = fits[0], fits[0].get_params(deep=False)
    paper = _PAPERS.get(type(fit).__name__, "earlier work")
    published = f"This is the algorithm of {paper}, as the package's manual reads it."
    sentences = [published if fit.method == "published" else _EXTENDED.format(paper=paper)]
    if any(getattr(one._fitted, "overlap", None) is not None for one in fits):
        sentences.append(_OVERLAP)
    elif fit.correct_overlap:
        sentences.append("Overlap correction was on, but by their events no epochs overlapped.")
    for name, first in used_windows(fit).items():
        tmin, tmax, shift = (
            _span([1e3 * used_windows(one)[name][key] for one in fits], "/")
            for key in ("tmin", "tmax", "max_shift")
        )
        start = f"the event {first['locked_to']!r}" if "locked_to" in first else "time zero"
        moves = f"delays of up to {shift} ms either way" if first["max_shift"] else "no delay"
        sentences.append(
            f"{name!r} was sought from {tmin} to {tmax} ms after {start}, with {moves}."
        )
    if arguments.get("n_components") == "auto":
        sentences.append("The number of components was chosen from the data.")
    if (band := arguments.get("band")) is not None:
        sentences.append(f"The time course was confined to {band[0]:g} to {band[1]:g} Hz.")
    for one in getattr(fit._fitted, "specs", ()) if "components" in arguments else ():
        if one.waveform is not None:
            sentences.append(f"The waveform of {one.name!r} was given up to its size.")
    return sentences + [text for key, text in _GIVEN.items() if arguments.get(key) is not None]


def _denoising(fit: Any) -> list[str]:
    if isinstance(fit, ERPSUB):
        chosen = ", a number chosen on left-out trials" * (fit.n_components == "auto")
        return [
            f"Following {_IVANNIKOV}, the trials were whitened and projected on the principal "
            f"components of their average, of which {fit.n_components_} were kept{chosen}."
        ]
    if getattr(fit, "_given", None) is not None:
        return ["The trials were averaged with given weights."]
    each = " in each channel" * bool(fit.per_channel)
    noise = (
        f"its variance over time, following {_IVANNIKOV}"
        if fit.method == "published"
        else f"the variance that was left once the average was fitted to it, where {_IVANNIKOV} "
        "take its whole variance"
    )
    return [f"Each trial was weighted{each} by the inverse of {noise}."]


def _data(fits: Sequence[TrialEstimator]) -> str:
    names = [fit._layout.picked_names for fit in fits]
    channels = f"{_span(list(map(len, names)))} channels"
    if len(names[0]) <= 3 and all(one == names[0] for one in names):
        channels = f"channel{'s' * (len(names[0]) > 1)} {_and(names[0])}"
    trials = f"{_span([len(fit.metadata_) for fit in fits])} trials"
    trials += f" from each of {len(fits)} participants" * (len(fits) > 1)
    text = (
        f"The fit used {channels} at {_span([fit._layout.sfreq for fit in fits])} Hz, and {trials}"
    )
    if count := sum(int(np.sum(one)) for one in map(set_aside, fits) if one is not None):
        text += f"; {count} of the trials held artifacts and did not count for the waveforms"
    return text + "."


def _flagged(group: GroupEstimator) -> list[str]:
    sentences = []
    for name in group.evokeds_:
        counts = group.subjects_[f"{name}_flag"].value_counts()
        if found := [
            f"{counts[flag]} in whom {why}" for flag, why in REASONS.items() if flag in counts
        ]:
            sentences.append(
                f"For {name!r} these participants were flagged, and left out of the grand average: "
                f"{_and(found)}."
            )
    return sentences


def _span(values: Sequence[float], between: str = " to ") -> str:
    return between.join(dict.fromkeys(f"{one:.5g}" for one in (min(values), max(values))))


def _and(words: Any) -> str:
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last
