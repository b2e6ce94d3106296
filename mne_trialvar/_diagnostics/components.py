"""What the user must be told of a fit of any latency estimator."""

import mne
import numpy as np

from .._decomposition.base import Decomposition, Estimates, FittedComponent
from .._decomposition.flags import flag_of
from .._input.channels import at_eyes
from .._input.layout import Layout
from .._input.messages import warn
from .._input.trials import Trials
from .hints import definition_at, warn_of_event_types, warn_of_other_sign

_MANY_ARTIFACTS = 0.1
_CROWDED = 0.15  # share of trials at max_shift that draws a warning
_MISFIT = 2.0  # recordings that fit well give up to about 1.6, and few trials up to 1.8
_BLINK = 25e-6  # volts at the eyes in the average trial, which no response of the brain reaches


def warn_about(fitted: Decomposition, trials: Trials) -> None:
    """Warn of all that puts the estimates in doubt, and log what else there is to know."""
    crowded = [_warn_if_crowded(one, fitted.estimates[one.name]) for one in fitted.components]
    for component in fitted.components:
        if component.reversed_share:
            warn(
                f"In about {component.reversed_share:.0%} of the trials {component.name!r} has the "
                "other sign, which the fit takes for a delay or for absence: do not use these "
                "estimates. Bring all trials to one sign first, by mirroring the channels of a "
                "lateralised response or turning a source's time course, or fit each kind apart."
            )
        elif component.name in fitted.undetected:
            _warn_of_absence(component, fitted)
        elif component.name in fitted.not_evoked:
            warn(
                f"The average shows a response in the window of {component.name!r}, but in single "
                "trials the fit follows something that no event evokes, such as blinks, the "
                "heartbeat or a rhythm. Remove that with ICA, or narrow the window and max_shift."
            )
        else:
            _warn_if_ocular(component, fitted.layout)
            if component.is_hidden:
                warn(
                    f"{component.name!r} peaks at {component.peak:.3g} s, where the corrected "
                    f"average shows no such deflection at {component.site_name(fitted.layout)}: "
                    "something that does not move with it cancels it. Look at the plot, and say "
                    "which deflection is meant with polarity and roi."
                )
            elif not _warn_if_peakless(component, fitted.layout.sfreq):
                _name_other_peaks(component, fitted, trials)
        if not (component.is_named or component.column or fitted.contrast):
            clean = ~np.broadcast_to(fitted.artifacts, len(trials))
            warn_of_event_types(component, trials, fitted.layout, clean)
    flagged = [flag_of(fitted, one) for one in fitted.components]
    if fitted.misfit > _MISFIT and not (any(flagged) or any(crowded)):
        warn(
            f"The model leaves {fitted.misfit:.1f} times as much variance around the response as "
            "elsewhere, so the trials differ in more than its delay and gain. The error bars were "
            "widened for that. Try a larger max_shift, or fit unlike conditions apart."
        )
    if count := int(np.sum(fitted.artifacts)):
        total = np.size(fitted.artifacts)
        (warn if count > _MANY_ARTIFACTS * total else mne.utils.logger.info)(
            f"{count} of {total} trials hold a large artifact, such as a blink (see artifacts_). "
            "They get estimates, but count in no waveform, average or test. Cleaning the data "
            "first would let them count."
        )


def _warn_of_absence(component: FittedComponent, fitted: Decomposition) -> None:
    kind = {1: "positive ", -1: "negative ", None: ""}[component.polarity]
    where = "" if component.roi is None else f" at {component.site_name(fitted.layout)}"
    where += "" if fitted.contrast is None else f" in {' less '.join(fitted.contrast.names)}"
    sought = f" (a {kind}peak{where})" * bool(kind or where)
    warn(
        f"No response stands out from the noise for {component.name!r}{sought}, so its waveform, "
        "latencies and amplitudes mean little. Check the window and "
        f"{'polarity' if kind else 'picks'}, or use more trials."
    )


def _warn_if_crowded(component: FittedComponent, found: Estimates) -> bool:
    if found.at_limit is None or not component.window.max_shift:
        return False
    share = max(found.at_limit[np.isfinite(found.delay)].mean(), component.beyond)
    if share > _CROWDED:
        warn(
            f"In {share:.0%} of the trials {component.name!r} sits at max_shift="
            f"{component.window.max_shift:g} s, so their latencies are cut off or follow noise. "
            "Raise max_shift, or move the window to the response."
        )
    return bool(share > _CROWDED)


def _warn_if_peakless(component: FittedComponent, sfreq: float) -> bool:
    peakless = component.is_at_edge(sfreq)
    if peakless:
        warn(
            f"{component.name!r} has no peak within its window, so its latencies refer to the "
            f"window's edge at {component.peak:.3g} s. It may be the flank of another response. "
            "Move tmin and tmax to enclose the peak."
        )
    return peakless


def _warn_if_ocular(component: FittedComponent, layout: Layout) -> None:
    at_peak = np.abs(component.at_peak[layout.picks])
    largest = (at_peak / layout.scale).argmax()
    eyes = at_eyes(layout.info)[layout.picks]
    if eyes[largest] and not eyes.all() and at_peak[largest] > max(_BLINK, 3 * np.median(at_peak)):
        warn(
            f"{component.name!r} is largest at {layout.picked_names[largest]}, beside the eyes, "
            f"with {1e6 * at_peak[largest]:.0f} µV: it is probably a blink. Remove blinks with "
            "ICA, reject those trials, or end the window before them."
        )


def _has_window_alone(fitted: Decomposition) -> bool:
    """Whether the extended method has one moving component, of which nothing more was said."""
    specs = getattr(fitted, "specs", [])
    if len(specs) != 1 or not specs[0].window.max_shift or fitted.components[0].is_named:
        return False
    return specs[0].waveform is None and specs[0].peak_samples in (None, specs[0].window.samples)


def _name_other_peaks(component: FittedComponent, fitted: Decomposition, trials: Trials) -> None:
    layout = fitted.layout
    if rivals := [one.time for one in component.other_peaks if one.is_rival]:
        other = ""
        if not (component.is_named or fitted.contrast):
            values = layout.picked(trials)[..., np.abs(layout.times - rivals[0]).argmin()].mean(0)
            other = f" try {definition_at(values, layout)} for the other,"
        warn(
            f"{component.name!r} is the peak at {component.peak:.3g} s, but its window holds "
            f"activity of about the same size at {' and '.join(f'{t:.3g}' for t in rivals)} s. "
            f"Narrow the window to the peak that you mean,{other} or give each a Component of a "
            "CommonWaveformEstimator."
        )
    elif _has_window_alone(fitted):
        warn_of_other_sign(component, layout)
    for one in component.other_peaks:
        if one.jitter:
            mne.utils.logger.info(f"Beside {component.name!r}: {one.in_words()}")
