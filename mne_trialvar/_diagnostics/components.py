"""What the user must be told of a fit of any latency estimator."""

import mne
import numpy as np

from .._decomposition.base import Decomposition, FittedComponent
from .._decomposition.flags import ARTIFACT, NO_RESPONSE, OUTSIDE, REVERSED, flag_of
from .._decomposition.swale import SIGN_WORDS
from .._input.channels import at_eyes
from .._input.layout import Layout
from .._input.messages import concerning, warn
from .._input.trials import Trials
from .hints import warn_of_event_types, warn_of_other_peaks

# Shares of the trials that draw a warning
_MAX_ARTIFACT_SHARE = 0.1
_MAX_SHARE_AT_LIMIT = 0.15
_MAX_MISFIT = 2.0  # recordings that fit well give up to about 1.6, and few trials up to 1.8
_BLINK_VOLTS = 25e-6  # at the eyes in the average trial, which no response of the brain reaches


def warn_about(fitted: Decomposition, trials: Trials) -> None:
    """Warn of all that puts the estimates in doubt, and log what else there is to know."""
    is_explained = False  # whether a misfit has a cause that was already named
    artifacts = np.broadcast_to(fitted.artifacts, len(trials))
    for one in fitted.components:
        with concerning(one.name):
            is_explained |= _warn_if_at_limit(fitted, one) or bool(flag_of(fitted, one))
            _warn_of_component(fitted, one, trials)
            if not (one.is_named or one.column or fitted.contrast):
                warn_of_event_types(one, trials, fitted.layout, ~artifacts)
    if fitted.misfit > _MAX_MISFIT and not is_explained:
        warn(
            f"The model leaves {fitted.misfit:.1f} times as much variance around the response as "
            "elsewhere, so the trials differ in more than its delay and gain. The error bars were "
            "widened for that. Try a larger max_shift, or fit unlike conditions apart."
        )
    if artifacts.any():
        tell = warn if artifacts.mean() > _MAX_ARTIFACT_SHARE else mne.utils.logger.info
        tell(
            f"{artifacts.sum()} of {len(trials)} trials hold a large artifact, such as a blink "
            "(see artifacts_). They get estimates, but count in no waveform, average or test. "
            "Cleaning the data first would let them count."
        )


def _warn_of_component(fitted: Decomposition, component: FittedComponent, trials: Trials) -> None:
    name, layout = component.name, fitted.layout
    flag = flag_of(fitted, component)
    if flag == REVERSED:
        warn(
            f"In about {component.reversed_share:.0%} of the trials {name!r} has the other sign, "
            "which the fit takes for a delay or for absence: do not use these estimates. Bring all "
            "trials to one sign first, by mirroring the channels of a lateralised response or "
            "turning a source's time course, or fit each kind apart."
        )
    elif flag == NO_RESPONSE:
        sign = SIGN_WORDS[component.polarity]
        where = "" if component.roi is None else f" at {component.site_name(layout)}"
        if fitted.contrast:
            where += f" in {' less '.join(fitted.contrast.names)}"
        sought = f" (a {sign}peak{where})" if sign or where else ""
        warn(
            f"No response stands out from the noise for {name!r}{sought}, so its waveform, "
            "latencies and amplitudes mean little. Check the window and "
            f"{'polarity' if sign else 'picks'}, or use more trials."
        )
    elif flag == ARTIFACT:
        warn(
            f"The average shows a response in the window of {name!r}, but in single trials the fit "
            "follows something that no event evokes, such as blinks, the heartbeat or a rhythm. "
            "Remove that with ICA, or narrow the window and max_shift."
        )
    else:
        _warn_if_ocular(component, layout)
        if component.is_hidden:
            warn(
                f"{name!r} peaks at {component.peak:.3g} s, where the corrected average shows no "
                f"such deflection at {component.site_name(layout)}: something that does not move "
                "with it cancels it. Look at the plot, and say which deflection is meant with "
                "polarity and roi."
            )
        elif flag == OUTSIDE:
            warn(
                f"{name!r} has no peak within its window, so its latencies refer to the window's "
                f"edge at {component.peak:.3g} s. It may be the flank of another response. Move "
                "tmin and tmax to enclose the peak."
            )
        else:
            warn_of_other_peaks(component, fitted, trials)


def _warn_if_at_limit(fitted: Decomposition, component: FittedComponent) -> bool:
    found, max_shift = fitted.estimates[component.name], component.window.max_shift
    share = max(found.at_limit[np.isfinite(found.delay)].mean(), component.beyond)
    if is_cut_off := max_shift > 0 and share > _MAX_SHARE_AT_LIMIT:
        warn(
            f"In {share:.0%} of the trials {component.name!r} sits at max_shift={max_shift:g} s, "
            "so their latencies are cut off or follow noise. Raise max_shift, or move the window "
            "to the response."
        )
    return is_cut_off


def _warn_if_ocular(component: FittedComponent, layout: Layout) -> None:
    sizes = np.abs(component.at_peak[layout.picks])
    largest = (sizes / layout.scale).argmax()
    eyes = at_eyes(layout.info)[layout.picks]
    if (
        eyes[largest]
        and not eyes.all()
        and sizes[largest] > max(_BLINK_VOLTS, 3 * np.median(sizes))
    ):
        warn(
            f"{component.name!r} is largest at {layout.picked_names[largest]}, beside the eyes, "
            f"with {1e6 * sizes[largest]:.0f} µV: it is probably a blink. Remove blinks with "
            "ICA, reject those trials, or end the window before them."
        )
