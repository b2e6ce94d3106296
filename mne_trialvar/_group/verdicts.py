"""Each subject's flags: whether they have a clear peak, and any fault in their data.

Only a fault leaves someone out. How their response came out never does.
"""

from collections.abc import Mapping

import numpy as np

from .._decomposition.base import Decomposition
from .._decomposition.flags import ARTIFACT, NO_RESPONSE, OUTSIDE, REVERSED, flag_of
from .._input.messages import warn
from .._numerics.arrays import Array
from .._statistics.subject.fit import OTHER_UNITS, TOO_FEW, Verdict
from .outlines import Outline
from .study import Subject, listed
from .template import Template, on_channels

UNLIKE = "unlike"
LACKS_CHANNEL = "lacks channel"
EXCLUDED = "excluded"
OUTCOMES = {
    NO_RESPONSE: "no response stands out from the noise",
    ARTIFACT: "the fit follows an artifact or an ongoing rhythm",
    UNLIKE: "the response is unlike the others'",
    OUTSIDE: "the response does not peak within the window",
    REVERSED: "the response's sign varies between trials",
}
FAULTS = {
    LACKS_CHANNEL: "a channel at which it is read is bad or missing",
    OTHER_UNITS: "the data are so far from the others' in size that their units seem to differ",
    TOO_FEW: "there are too few trials to fit, in all or of one selection",
}
_CONSEQUENCES = {
    "They count for amplitude as all do, and for latency with a wide error.": OUTCOMES,
    "They have no amplitude until you interpolate it.": {LACKS_CHANNEL: FAULTS[LACKS_CHANNEL]},
    "They are left out until you rescale them.": {OTHER_UNITS: FAULTS[OTHER_UNITS]},
}
_MAX_SCALE_RATIO = 30.0  # of two subjects' data, beyond which no head or amplifier explains it


def judge(
    subject: Subject, fitted: Decomposition, name: str, outline: Outline, template: Template
) -> Verdict:
    """Check that a subject has the response that the others have, and data in which to read it."""
    component = fitted.component(name)
    resemblance = template.without(subject).resemblance(outline)
    outcome, fault = flag_of(fitted, component), ""
    # Where the user has said which deflection is meant, the others' do not decide it.
    if outcome in ("", OUTSIDE) and resemblance <= template.least and not component.is_named:
        outcome = UNLIKE
    ratios = outline.scale / on_channels(template.scale, template.channels, outline.scale.index)
    if max(ratios.max(), 1 / ratios.min()) > _MAX_SCALE_RATIO:
        fault = OTHER_UNITS
    elif weights_of(fitted, name, template) is None:
        fault = LACKS_CHANNEL
    return Verdict(outcome, fault, resemblance)


def weights_of(fitted: Decomposition, name: str, template: Template) -> Array | None:
    """Return the (modelled channel,) weights of a subject's roi, or else of the group's channel.

    Where they lack that channel, the group's topography carries it over from their others. A roi is
    the user's own choice, so nothing stands in for it.
    """
    layout, roi = fitted.layout, fitted.component(name).roi
    if roi is not None or template.roi:
        return roi
    if template.channel in layout.picked_names:
        return np.isin(layout.info.ch_names, template.channel).astype(float)
    topography = np.nan_to_num(template.topography_on(layout.picked_names))
    if not topography.any():
        return None
    whitened = topography / layout.scale**2
    weights = np.zeros(len(layout.info.ch_names))
    weights[layout.picks] = whitened * template.height / (whitened @ topography)
    return weights


def flags_in_words(flags: Mapping[Subject, str], reasons: Mapping[str, str]) -> str:
    """Say who has one of those flags, by reason."""
    groups = {reason: [s for s in flags if flags[s] == flag] for flag, reason in reasons.items()}
    return "; ".join(f"in {listed(who)} {reason}" for reason, who in groups.items() if who)


def warn_of_verdicts(verdicts: Mapping[Subject, Mapping[str, Verdict]]) -> None:
    """Name who is flagged for each component, and what follows from it."""
    for name in next(iter(verdicts.values())):
        flags = {subject: one[name].flag for subject, one in verdicts.items()}
        if sentences := [
            f"Flagged for {name!r}: {who}. {consequence}"
            for consequence, reasons in _CONSEQUENCES.items()
            if (who := flags_in_words(flags, reasons))
        ]:
            warn(" ".join(sentences) + " See subjects_, and their fits in estimators_.")
