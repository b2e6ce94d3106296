"""A fit and its statistics as the sentences of a paper's methods section."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from typing import Any

from sklearn.utils import Bunch

from .._decomposition.amplitudes import Reading
from .._estimators.component import list_components
from .._estimators.erpsub import ERPSUB
from .._estimators.latency import LatencyEstimator
from .._group.estimator import GroupEstimator
from .._group.verdicts import FAULTS, LACKS_CHANNEL, OUTCOMES
from .._input.units import are_gradiometers
from .._input.words import and_list
from .group import excluded_subjects
from .statistics import all_effects, overall_tests
from .summary import list_fits, rejected_trials, used_windows

_IVANNIKOV = "Ivannikov, Kärkkäinen, Ristaniemi and Lyytinen (2008)"
_PAPERS = {
    "TriViAL": "Limpiti, Van Veen and Wakai (2010)",
    "CommonWaveformEstimator": "Takeda et al. (2010, 2014)",
    "SWALE": "Weeda et al. (2012)",
}
_CONSTRAINTS = {  # by the argument that imposes each
    "spatial_basis": "The topography was confined to a given set of patterns.",
    "temporal_basis": "The time course was confined to a given set of functions.",
    "waveforms": "The waveforms were given, and only their delays and gains were estimated.",
    "forward": "The response was fitted at the most likely source of a forward solution.",
    "channel_weights": "The channels had given weights.",
    "frequency_weights": "The frequencies had given weights.",
}
_DEFLECTIONS = {1: "positive deflection", -1: "negative deflection", None: "largest deflection"}
_CONVENTIONAL = {
    "window_mean": "the mean amplitude in the window",
    "area_latency": "the 50 % signed-area latency",
}


def describe_fit(estimator: Any) -> Iterator[str]:
    """Say what was fitted to which data, with this fit's settings."""
    fits = list_fits(estimator)
    fit = fits[0]
    method = f" with its {fit.method} method" if hasattr(fit, "method") else ""
    yield (
        f"Single trials were analysed in mne-trialvar {version('mne-trialvar')} and MNE-Python "
        f"{version('mne')}, by {type(fit).__name__}{method}."
    )
    if isinstance(fit, LatencyEstimator):
        yield from _describe_model(fit, fits)
    else:
        yield _describe_denoising(fit)
    yield from _describe_data(fits)
    if isinstance(estimator, GroupEstimator):
        yield from _describe_group(estimator)


def describe_statistics(
    estimator: Any,
    measures: Any = None,
    effects: Any = None,
    jitter: Any = None,
    stability: Any = None,
) -> Iterator[str]:
    """Say how those results that are given were computed."""
    is_group = isinstance(estimator, GroupEstimator)
    is_tested = any(result is not None for result in (measures, effects, jitter))
    if is_tested and getattr(estimator, "method", None) == "published":
        yield "The statistics used the package's extended method, on the same windows."
    if measures is not None:
        yield (
            "Each condition's mean latency and jitter (the SD of the true latencies) were "
            "estimated by maximum likelihood from its trials. The errors of the plain average's "
            "measures are standardised measurement errors, analytic for the mean amplitude and "
            "otherwise from 500 bootstrap samples."
        )
        if is_group:
            yield (
                "A measure's reliability is one minus the ratio of its mean squared standard error "
                "to its variance between participants."
            )
    if effects is not None:
        yield from _describe_comparison(effects, is_group)
    if jitter is not None:
        yield (
            "Latency jitter was tested against surrogate data, in which the fitted response had a "
            "fixed latency in the recording's own noise, and by a one-sided test of its estimated "
            "variance; the larger p-value is reported."
        )
        if is_group:
            yield "Participants were the unit of both tests."
    if stability is not None:
        variants = and_list(stability.index.unique("variant")[1:])
        yield f"The analysis was repeated with these changes: {variants}."
        yield stability.attrs["summary"]


def _describe_model(fit: Any, fits: Sequence[Any]) -> Iterator[str]:
    paper, arguments = _PAPERS.get(type(fit).__name__, "earlier work"), fit.get_params()
    if fit.method == "published":
        yield f"This is the algorithm of {paper}, as interpreted in the package's manual."
    else:
        blind = "" if fit.decomposition_.contrast else ", blind to the trials' conditions"
        yield (
            f"This method builds on {paper}, but is not their algorithm. It models each trial as a "
            "fixed waveform plus components that each have a delay and a gain in that trial, in "
            "noise that is correlated over channels and time. The model was fitted by variational "
            f"expectation maximisation{blind}. Single-trial delays and gains are posterior means, "
            "computed with that trial left out of the waveforms."
        )
        if any(one.decomposition_.overlap for one in fits):
            yield "Overlap with the responses to neighbouring events was modelled and removed."
        elif fit.correct_overlap not in (False, "auto"):
            yield "Overlap correction was on, but by their events no epochs overlapped."
    for component in fit.decomposition_.components:
        yield from _describe_component(component, fit, fits)
    if arguments.get("n_components") == "auto":
        yield "The number of components was chosen from the data."
    if (band := arguments.get("band")) is not None:
        yield f"The time course was confined to {band[0]:g} to {band[1]:g} Hz."
    for one in list_components(arguments.get("components")):
        if one.waveform is not None:
            yield f"The waveform of {one.name!r} was given up to its gain."
    yield from (text for key, text in _CONSTRAINTS.items() if arguments.get(key) is not None)


def _describe_component(component: Any, fit: Any, fits: Sequence[Any]) -> Iterator[str]:
    name, contrast = component.name, fit.decomposition_.contrast
    tmin, tmax, max_shift = (
        _range((1e3 * used_windows(one)[name][key] for one in fits), "\N{EN DASH}")
        for key in ("tmin", "tmax", "max_shift")
    )
    event = f"the event {component.column!r}" if component.column else "time zero"
    delays = f"delays of up to {max_shift} ms either way" if max_shift != "0" else "no delay"
    yield f"The window of {name!r} was from {tmin} to {tmax} ms after {event}, with {delays}."
    if not (component.is_named or contrast):
        return
    deflection = _DEFLECTIONS[component.polarity]
    if component.roi is not None:
        roi = component.site_name(fit.layout_).split(", ")
        combined = "root mean square" if are_gradiometers(fit.layout_.info, roi) else "mean"
        deflection += f" at the {combined} of {and_list(roi)}" if roi[1:] else f" at {roi[0]}"
    if contrast:
        first, second = contrast.names
        yield (
            f"It was defined as the {deflection} in {first!r} minus {second!r}. Its waveform was "
            "learned from those labels, and each trial was measured as if its label were unknown."
        )
    else:
        yield f"It was defined as the {deflection}."
    if isinstance(fit.decomposition_.readings.get(name), Reading):  # older fits have another
        yield (
            "Its amplitude in each trial was the smoothed signal there, averaged over the "
            "posterior distribution of that trial's latency. Without a clear peak it was averaged "
            "over the window, or in a group around the other participants' latency."
        )


def _describe_denoising(fit: Any) -> str:
    if isinstance(fit, ERPSUB):
        by = fit.by_
        averages = f"their averages by {by}" if by else "their average"
        chosen = ", chosen by cross-validation" if fit.n_components == "auto" else ""
        return (
            f"Following {_IVANNIKOV}, the trials were whitened and projected on the principal "
            f"components of {averages}. The number kept was {fit.n_components_}{chosen}."
        )
    if fit.weights_given_:
        return "The trials were averaged with given weights."
    weighted = "Each trial was weighted" + (" in each channel" if fit.per_channel else "")
    if fit.method == "published":
        return f"{weighted} by the inverse of its variance over time, following {_IVANNIKOV}."
    return (
        f"{weighted} by the inverse of its residual variance once the average was fitted to it, "
        f"where {_IVANNIKOV} take its whole variance. Flat or saturated trials had no weight."
    )


def _describe_data(fits: Sequence[Any]) -> Iterator[str]:
    names = {tuple(fit.layout_.picked_names) for fit in fits}
    channels = f"{_range(map(len, names))} channels"
    if len(names) == 1 and len(only := names.pop()) <= 3:
        channels = and_list(only)
    sfreq = _range(fit.layout_.sfreq for fit in fits)
    trials = _range(len(fit.metadata_) for fit in fits)
    each = f" from each of {len(fits)} participants" if fits[1:] else ""
    yield f"The analysis used {channels} at {sfreq} Hz, and {trials} trials{each}."
    if count := sum(sum(one) for one in map(rejected_trials, fits) if one is not None):
        yield f"The number of trials rejected as artifacts was {count}."


def _describe_group(group: GroupEstimator) -> Iterator[str]:
    yield (
        "Each participant was fitted alone, and then again with the other participants' response "
        "as a prior on its topography and time course and on the spread of its delays and gains. "
        "That response also decided which peak was meant. No group prior was put on a "
        "participant's mean latency or amplitude."
    )
    if excluded := excluded_subjects(group):
        yield f"{and_list(excluded)} {'were' if excluded[1:] else 'was'} excluded before the fit."
    overrides = group.subjects_.get("overrides", {})
    if others := [f"{subject} ({text})" for subject, text in overrides.items() if text]:
        yield (
            f"Other settings were used for {and_list(others)}. With a window, polarity or region "
            "of interest of their own, a participant had no group prior."
        )
    for name in group.evokeds_:
        for flag, count in group.subjects_[f"{name}_flag"].value_counts().items():
            if flag in OUTCOMES:
                yield (
                    f"In {count} of the participants {name!r} had no clear peak: {OUTCOMES[flag]}. "
                    "They counted for amplitude, and for latency with a wide standard error."
                )
            elif flag in FAULTS:
                what = f"the amplitude of {name!r}" if flag == LACKS_CHANNEL else repr(name)
                yield f"{count} of the participants did not count for {what}: {FAULTS[flag]}."
    yield f"The grand average holds {group.evoked_.nave} participants."


def _describe_comparison(effects: Any, is_group: bool) -> Iterator[str]:
    table = all_effects(effects).dropna(subset="difference")
    rows = table.rename_axis(["component", "quantity"]).reset_index()
    is_conventional = rows["quantity"].isin(_CONVENTIONAL)
    # An amplitude that is a share of the mean is the model's gain.
    is_regressed = (rows["quantity"] == "amplitude") & (rows["unit"] != "share")
    if modelled := list(rows["quantity"][~is_conventional & ~is_regressed].unique()):
        yield (
            f"Effects of {and_list(rows['term'].unique())} on {and_list(modelled)} were estimated "
            "jointly by maximum likelihood, with each trial's delay and gain integrated out, and "
            "not from the single-trial estimates."
        )
        if is_group:
            yield (
                "This was done for each participant. Their estimates were combined by "
                "random-effects regression, weighted by their precision (restricted maximum "
                "likelihood, with the larger of the model-based and the HC2 standard error, and "
                "Bell-McCaffrey degrees of freedom)."
            )
    if {"onset", "width"} & set(modelled):
        yield "Onset and width were taken at half the height of the single-trial waveform."
    if rows["shape_p_value"].notna().any():
        yield (
            "Whether a term also changed the response's shape was tested by 999 permutations of "
            "the trials, on the largest statistic over the window. Where p was at most 0.1, a "
            "condition-specific wave was added to the model."
        )
        if is_group:
            yield "The participants' tests of shape were combined by Stouffer's method."
    if is_regressed.any():
        across = " in each participant, and then across participants with equal weights"
        yield (
            "Effects on amplitude were estimated by linear regression of the single-trial "
            f"amplitudes{across if is_group else ''}."
        )
    if is_conventional.any():
        measures = and_list(rows["quantity"].map(_CONVENTIONAL).dropna().unique())
        errors = "the jackknife over participants" if is_group else "regression or the bootstrap"
        yield f"The plain averages gave {measures}, with intervals from {errors}."
    if overall_tests(table):
        test = "an F test with the Greenhouse-Geisser or Box correction" if is_group else "Wald's F"
        yield f"Each term with several contrasts was tested as a whole by {test}."
    if is_group and len(rows):
        counts = and_list(
            f"{_range(own['n_subjects'])} for {quantity.replace('_', ' ')}"
            for quantity, own in rows.groupby("quantity", sort=False)
        )
        yield f"The numbers of participants compared were {counts}."
    notes = (effects.effects if isinstance(effects, Bunch) else effects).attrs
    if refused := notes.get("not_compared"):
        yield f"For too few clean trials of a condition, {and_list(refused)} did not count."
    if incomplete := notes.get("incomplete"):
        yield f"{and_list(incomplete)} counted only in the contrasts whose levels they had."
    yield (
        "All p-values of effects are two-sided, and not corrected for multiple comparisons unless "
        "they are marked as Holm's."
    )


def _range(values: Iterable[float], between: str = " to ") -> str:
    """Give the least and the greatest value, or the only one."""
    ordered = sorted(values)
    low, high = f"{ordered[0]:.5g}", f"{ordered[-1]:.5g}"
    return low if low == high else low + between + high
