"""A fit and its statistics in the words of a paper's methods section."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._decomposition.amplitudes import Reading
from .._estimators.base import TrialEstimator
from .._estimators.erpsub import ERPSUB
from .._estimators.latency import LatencyEstimator
from .._group.estimator import GroupEstimator
from .._group.verdicts import EXCLUDED, FAULTS, LACKS_CHANNEL, OUTCOMES
from .._input.units import are_gradiometers
from .._input.words import and_list
from .._statistics.subject.conventional import AREA_LATENCY, CONVENTIONAL, WINDOW_MEAN
from .._statistics.subject.recording import OF_SHAPE
from .statistics import all_effects, overall_tests
from .summary import set_aside, used_windows

_IVANNIKOV = "Ivannikov, Kärkkäinen, Ristaniemi and Lyytinen (2008)"
_PAPERS = {
    "TriViAL": "Limpiti, Van Veen and Wakai (2010)",
    "CommonWaveformEstimator": "Takeda et al. (2010, 2014)",
    "SWALE": "Weeda et al. (2012)",
}
_EXTENDED = (
    "This method builds on {paper}, but is not their algorithm. It takes each trial as a sum of "
    "responses, each with a topography, a time course, a delay and a gain, in noise that is "
    "correlated over channels and time. The model was fitted by expectation maximisation{blind}. "
    "Each trial's latency and amplitude are posterior means, found with "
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
    "the model-based and the HC2 standard error, and Bell-McCaffrey degrees of freedom)."
)
_SIZE = (
    "Its amplitude in each trial was the smoothed signal there, averaged over the latencies that "
    "the fit allowed for that trial. Without a clear peak it was averaged over the window, or in a "
    "group over the other participants' latencies."
)
_OF_SIZES = "Effects on amplitude were estimated by linear regression of the trials' own sizes"
_AVERAGED = " in each participant, and then across participants with equal weights"
_SHAPES = "Onset and width were taken at half the height of the single-trial waveform."
_SHAPE_TEST = (
    "Whether a term also changed the response's shape was tested by 999 permutations of the "
    "trials, on the largest statistic over the window"
)
_USUAL = {WINDOW_MEAN: "the window's mean amplitude", AREA_LATENCY: "the 50 % signed-area latency"}
_MEASURES = (
    "Each condition's mean latency and jitter were estimated by maximum likelihood from its "
    "trials. The errors of the plain average's measures are standardised measurement errors, "
    "analytic for the window's mean and otherwise from 500 bootstrap samples."
)
_RELIABILITY = (
    "A measure's reliability is one less its mean squared standard error over its variance between "
    "participants."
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


def methods_paragraph(
    estimator: TrialEstimator | GroupEstimator,
    effects: Any,
    jitter: Any,
    stability: Any = None,
    measures: Any = None,
) -> str:
    """What was done, with this fit's settings; the statistics only if their results are given."""
    group = estimator if isinstance(estimator, GroupEstimator) else None
    fits: Sequence[Any] = [estimator] if group is None else list(group.estimators_.values())
    if group is not None and "overrides" in group.subjects_:  # the usual settings come first
        usual = group.subjects_["overrides"] == ""
        fits = [group.estimators_[s] for s in sorted(group.estimators_, key=lambda s: not usual[s])]
    fit, kind = fits[0], type(fits[0]).__name__
    method = f" with its {fit.method} method" if hasattr(fit, "method") else ""
    software = f"mne-trialvar {version('mne-trialvar')} and MNE-Python {version('mne')}"
    sentences = [f"Single trials were analysed in {software}, by {kind}{method}."]
    sentences += _latency(fits) if isinstance(fit, LatencyEstimator) else _denoising(fit)
    sentences.append(_data(fits))
    if group is not None:
        sentences += [_BORROWING, *_own_settings(group), *_who_counted(group)]
    if measures is not None:
        sentences += [_MEASURES, *[_RELIABILITY] * (group is not None)]
    if effects is not None:
        sentences += _tests(effects, group is not None)
    if jitter is not None:
        sentences.append(_JITTER + (", with participants as the unit." if group else "."))
    if stability is not None:
        variants = and_list(stability.index.unique("variant")[1:])
        sentences.append(f"The analysis was repeated with these changes: {variants}.")
        sentences.append(stability.attrs["summary"])
    if getattr(fit, "method", "") == "published" and any(
        one is not None for one in (effects, jitter, measures)
    ):
        sentences.append("These tests used the package's extended method, on the same windows.")
    return " ".join(sentences)


def _latency(fits: Sequence[Any]) -> list[str]:
    fit, arguments = fits[0], fits[0].get_params(deep=False)
    paper = _PAPERS.get(type(fit).__name__, "earlier work")
    contrast = fit.decomposition_.contrast
    blind = ", blind to the trials' conditions" * (contrast is None)
    published = f"This is the algorithm of {paper}, as the package's manual reads it."
    sentences = [
        published if fit.method == "published" else _EXTENDED.format(paper=paper, blind=blind)
    ]
    if any(getattr(one.decomposition_, "overlap", None) is not None for one in fits):
        sentences.append(_OVERLAP)
    elif fit.correct_overlap and fit.correct_overlap != "auto":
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
        sentences += _definition(fit, name)
    if arguments.get("n_components") == "auto":
        sentences.append("The number of components was chosen from the data.")
    if (band := arguments.get("band")) is not None:
        sentences.append(f"The time course was confined to {band[0]:g} to {band[1]:g} Hz.")
    for one in getattr(fit.decomposition_, "specs", ()) if "components" in arguments else ():
        if one.waveform is not None:
            sentences.append(f"The waveform of {one.name!r} was given up to its size.")
    return sentences + [text for key, text in _GIVEN.items() if arguments.get(key) is not None]


def _definition(fit: Any, name: str) -> list[str]:
    component, contrast = fit.decomposition_.component(name), fit.decomposition_.contrast
    if not (component.is_named or contrast):
        return []
    is_rms = component.roi is not None and are_gradiometers(
        fit.layout_.info, list(np.compress(component.roi, fit.layout_.info.ch_names))
    )
    kind = {1: "positive ", -1: "negative ", None: "largest "}[component.polarity]
    site = [] if component.roi is None else component.site_name(fit.layout_).split(", ")
    combined = "the root mean square of " if is_rms else "the mean of "
    where = f" at {combined * (len(site) > 1)}{and_list(site)}" if site else ""
    is_read = isinstance(fit.decomposition_.readings.get(name), Reading)
    if contrast is None:
        return [f"It was defined as the {kind}deflection{where}.", *[_SIZE] * is_read]
    first, second = contrast.names
    text = (
        f"It was defined as the {kind}deflection{where} in {first!r} less {second!r}. Its waveform "
        "was learned from those labels, and each trial was measured as if its label were unknown."
    )
    return [text, *[_SIZE] * is_read]


def _tests(effects: Any, is_group: bool) -> list[str]:
    table = all_effects(effects).dropna(subset="difference")
    quantities, sentences = list(table.index.unique(1)), []
    modelled = [one for one in quantities if one not in CONVENTIONAL]
    is_read = (table.index.get_level_values(1) == "amplitude") & (table["unit"] != "share")
    modelled = [one for one in modelled if one != "amplitude" or not is_read.any()]
    if modelled:
        terms = and_list(table["term"].unique())
        sentences += [_EFFECTS.format(terms=terms, quantities=and_list(modelled))]
        sentences += [_SHAPES] * any(one in OF_SHAPE for one in modelled)
    if table["shape_p_value"].notna().any():
        sentences.append(
            _SHAPE_TEST + ", combined over participants by Stouffer's method" * is_group + "."
        )
    sentences += [_ACROSS] * (is_group and bool(modelled))
    if is_read.any():
        sentences.append(_OF_SIZES + _AVERAGED * is_group + ".")
    if is_group:
        sentences += _who_was_compared(effects, table)
    if usual := [_USUAL[one] for one in quantities if one in CONVENTIONAL]:
        errors = (
            "the jackknife over participants"
            if is_group
            else "regression, or a bootstrap of the trials"
        )
        sentences.append(
            f"The plain averages gave {and_list(usual)}, with intervals from {errors}."
        )
    if overall_tests(table):
        test = "an F test with the Greenhouse-Geisser or Box correction" if is_group else "Wald's F"
        sentences.append(f"Each term with several contrasts was tested as a whole by {test}.")
    return [
        *sentences,
        "All p-values of effects are two-sided, and not corrected for their number unless they are "
        "marked as Holm's.",
    ]


def _own_settings(group: GroupEstimator) -> list[str]:
    sentences, people = [], group.subjects_
    flags = people[[f"{name}_flag" for name in group.evokeds_]]
    if excluded := [subject for subject in people.index if (flags.loc[subject] == EXCLUDED).all()]:
        sentences.append(
            f"Before the fit, {and_list(excluded)} {'was' if len(excluded) == 1 else 'were'} "
            "excluded."
        )
    if own := [f"{s} ({text})" for s, text in people.get("overrides", {}).items() if text]:
        sentences.append(f"Other settings were used for {and_list(own)}.")
    return sentences


def _denoising(fit: Any) -> list[str]:
    if isinstance(fit, ERPSUB):
        chosen = ", chosen on left-out trials" * (fit.n_components == "auto")
        by = "event type" if fit._knows_types else fit.by
        averages = "their average" if by is None else f"their averages by {by}"
        return [
            f"Following {_IVANNIKOV}, the trials were whitened and projected on the principal "
            f"components of {averages}. The number kept was {fit.n_components_}{chosen}."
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
    names = [fit.layout_.picked_names for fit in fits]
    channels = f"{_span(list(map(len, names)))} channels"
    if len(names[0]) <= 3 and all(one == names[0] for one in names):
        channels = f"channel{'s' * (len(names[0]) > 1)} {and_list(names[0])}"
    trials = f"{_span([len(fit.metadata_) for fit in fits])} trials"
    trials += f" from each of {len(fits)} participants" * (len(fits) > 1)
    text = (
        f"The fit used {channels} at {_span([fit.layout_.sfreq for fit in fits])} Hz, and {trials}"
    )
    if count := sum(int(np.sum(one)) for one in map(set_aside, fits) if one is not None):
        text += f"; {count} of the trials held artifacts and were set aside"
    return text + "."


def _who_counted(group: GroupEstimator) -> list[str]:
    sentences = []
    for name in group.evokeds_:
        counts = group.subjects_[f"{name}_flag"].value_counts()
        unclear, faulty = (
            [f"{counts[flag]} in whom {why}" for flag, why in reasons.items() if flag in counts]
            for reasons in (OUTCOMES, {k: v for k, v in FAULTS.items() if k != LACKS_CHANNEL})
        )
        if unclear:
            sentences.append(
                f"These participants had no clear peak of {name!r}: {and_list(unclear)}. They "
                "counted for amplitude, and for latency with an error as wide as the window."
            )
        if LACKS_CHANNEL in counts:
            sentences.append(
                f"{counts[LACKS_CHANNEL]} lacked a channel at which {name!r} was read, and did "
                "not count for its amplitude."
            )
        if faulty:
            sentences.append(f"Left out for {name!r} were {and_list(faulty)}.")
    return [*sentences, f"The grand average holds {group.evoked_.nave} participants."]


def _who_was_compared(effects: Any, table: pd.DataFrame) -> list[str]:
    counts = table["n_subjects"].groupby(level=1, sort=False).agg(list)
    listed = [f"{_span(found)} for {name.replace('_', ' ')}" for name, found in counts.items()]
    sentences = [f"The numbers of participants compared were {and_list(listed)}."] * bool(listed)
    given = effects.effects if isinstance(effects, Bunch) else effects
    if refused := given.attrs.get("not_compared"):
        sentences.append(
            f"For too few clean trials of a condition, {and_list(refused)} did not count."
        )
    if incomplete := given.attrs.get("incomplete"):
        sentences.append(
            f"{and_list(incomplete)} counted only in the contrasts whose levels they had."
        )
    return sentences


def _span(values: Sequence[float], between: str = " to ") -> str:
    return between.join(dict.fromkeys(f"{one:.5g}" for one in (min(values), max(values))))
