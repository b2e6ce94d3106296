"""The thresholds and priors that several steps of a fit share, each with its reason.

None is tied to a time scale or a unit. A number that only one step uses stands beside that step.
"""

# --- Peaks of the average
MAX_RANK = 6  # patterns of a wave, beyond which they hold mostly noise
# Prior SDs from trial to trial of a peak's height, time and width, in its own height and width
VARIATIONS = 0.2, 0.15, 0.05
HALF = 0.5  # share of its height down to which a peak counts as being there
CREST = 0.7  # share of a component's height above which a time counts as at its peak
WHOLE = 0.99  # share of a peak in a component, from which on it has no variations of its own
LEAKAGE = (
    0.1  # prior variance, over a peak's power, of its share in the wave that it did not start in
)

# --- Detection
STANDARD_ERRORS = 2.0  # that left-out trials must gain, before a claim is made
MIN_GAIN = 3.0  # in log-likelihood, so that no claim passes on rounding
# A component must be reported even if all is noise, so it is the best of many tries. It is detected
# if the average in its window has this z-score, or if single trials gain these standard errors.
DETECTION_Z = 4.2
NAMED_DETECTION_Z = 2.75  # the same of a deflection whose sign or channels are given

# --- Trials
MIN_PRESENCE = 0.04  # share of the trials that have a wave; rarer events are artifacts
UNUSUAL_SIZE = (
    3.0  # of an artifact in some direction, over that of the quietest quarter of the trials
)
MIN_KIND = 5  # trials that are needed to say what is typical of an event type
