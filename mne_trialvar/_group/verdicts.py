"""What is said of each person: whether they have a peak of their own, and any fault in their data.

Only a fault leaves someone out. How their response came out never does.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._decomposition.base import FittedComponent
from .._decomposition.flags import ARTIFACT, NO_RESPONSE, OUTSIDE, REVERSED, flag_of
from .._input.layout import Layout
from .._input.messages import warn
from .._numerics.arrays import Array
from .._statistics.subject.evidence import Evidence
from .._statistics.subject.scores import TOO_FEW
from .outlines import Outline
from .study import Subject, listed
from .template import Template, on_channels

UNLIKE = "unlike"
OTHER_UNITS = "other units"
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
_UNITS = 30.0  # ratio of two people's noise that no head or amplifier explains


@dataclass(frozen=True)
class Verdict:
    """How one person's component compares with the others'."""

    outcome: str  # a key of ``OUTCOMES``; empty if they have a clear peak
    fault: str  # a key of ``FAULTS``, or empty
    resemblance: float

    @property
    def flag(self) -> str:
        """The one word for ``subjects_``."""
        return self.fault or self.outcome


def judge(
    subject: Subject, evidence: Evidence, index: int, outline: Outline, template: Template
) -> Verdict:
    """Whether a person has the response that the others have, and data in which to read it."""
    component = evidence.fitted.components[index]
    resemblance = template.without(subject).resemblance(outline)
    outcome = flag_of(evidence.fitted, component)
    # Where the user has said which deflection is meant, the others' do not decide it.
    if outcome in ("", OUTSIDE) and resemblance <= template.least and not component.is_named:
        outcome = UNLIKE
    ratios = outline.scale / on_channels(template.scale, template.channels, outline.channels)
    if (np.abs(np.log(ratios)) > np.log(_UNITS)).any():
        return Verdict(outcome, OTHER_UNITS, resemblance)
    has_site = site_of(component, evidence.fitted.layout, template) is not None
    return Verdict(outcome, "" if has_site else LACKS_CHANNEL, resemblance)


def site_of(component: FittedComponent, layout: Layout, template: Template) -> Array | None:
    """(modelled channel,) weights of a person's roi, or else of the group's channel.

    Where they lack that channel, the group's topography carries it over from their others. A roi is
    the user's own choice, so nothing stands in for it.
    """
    if component.roi is not None or template.roi is not None:
        return component.roi
    site = np.zeros(len(layout.info.ch_names))
    if template.channel in layout.picked_names:
        site[layout.info.ch_names.index(template.channel)] = 1
        return site
    field = np.nan_to_num(template.field_on(layout.picked_names))
    if not field.any():
        return None
    site[layout.picks] = field / layout.scale**2
    return site * template.height_on(template.site) / (site[layout.picks] @ field)


def flags_in_words(flags: Mapping[Subject, str], reasons: Mapping[str, str]) -> str:
    """Who has one of those flags, by reason."""
    groups = {reason: [s for s in flags if flags[s] == flag] for flag, reason in reasons.items()}
    return "; ".join(f"in {listed(who)} {reason}" for reason, who in groups.items() if who)


def warn_of_verdicts(verdicts: Mapping[Subject, Mapping[str, Verdict]]) -> None:
    """Name who is flagged for each component, and what follows from it."""
    for name in next(iter(verdicts.values())):
        flags, sentences = {subject: one[name].flag for subject, one in verdicts.items()}, []
        for reasons, consequence in (
            (OUTCOMES, "They count for amplitude as all do, and for latency with a wide error."),
            (
                {LACKS_CHANNEL: FAULTS[LACKS_CHANNEL]},
                "They have no amplitude until you interpolate it.",
            ),
            ({OTHER_UNITS: FAULTS[OTHER_UNITS]}, "They are left out until you rescale them."),
        ):
            if text := flags_in_words(flags, reasons):
                sentences.append(f"Flagged for {name!r}: {text}. {consequence}")
        if sentences:
            warn(" ".join(sentences) + " See subjects_, and their fits in estimators_.")
