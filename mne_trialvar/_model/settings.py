"""Every threshold that decides something in a fit, each with its reason.

None is tied to a time scale or a unit. Numbers that only set the precision of a computation stand
where they are used.
"""

# --- Peaks
# A peak of the residual average is taken if it has this z-score. Among the several hundred places
# and widths that are scanned, noise seldom gives one that does.
PROMISING = 3.5
# Further peaks would mostly split these, in ways that one trial can change. A wave's other atoms
# make up for the rest.
MAX_PEAKS = 7
MAX_RANK = 6  # patterns of a wave, beyond which they hold mostly noise
MAX_KNOWN_RANK = 8
# SDs from trial to trial of a peak's height, time and width, in its own height and width
VARIATIONS = 0.2, 0.15, 0.05

# --- Which response is meant
# Share of a window, at either end, in which a peak is taken for a neighbour's; at most its width
EDGE = 0.05
FLANK = 0.5  # share of its height with which a peak outside must reach into a window
SMOOTHING = 0.05  # SD, as a share of the window, over which a reader's eye smooths an average
LEAST_PART = 0.2  # of a named deflection's prominence, that a peak must make to count as its own
STILL = 1 / 8  # jitter over max_shift, below which a component of known timing has first claim
WHOLE = 0.99  # share of a peak in a component, from which on it has no variations of its own
RIVAL = 0.75  # size of another peak, relative to the chosen one, that noise could put in the lead
CLEAR = 2.5  # standard errors that a deflection needs to be a rival, if no peak was found there
CREST = 0.7  # share of a component's height above which a time counts as at its peak
NOTABLE = 0.34  # size of a peak that moves by itself, over the chosen one's, that gets it named

# --- What moves with a component, before the trials have their say
# Loadings of two peaks correlate by 1 / e at this share of the window's length from each other.
ALIKE = 0.8
DOUBT = 0.1  # prior variance, over a peak's own, with which it may do other than its loading says
FADE = 0.7  # share of the window's length, beyond its ends, over which a component's prior falls
OUTSIDE = 0.03  # to this share of that within
FIXED_INSIDE = 0.2  # the background's prior variance in a moving component's window
UNFORESEEN = 0.3  # power of what other atoms may add to the peaks, over theirs
FIRST_JITTER = 0.3  # over max_shift. What moves only shows under a jitter that is not too small.
KEPT = 0.05  # prior SD of the share of a moving component's own peak that stays
UNLIKE_GROUP = 4.0  # evidence that a person's time course needs to depart from the group's
MAX_PRIOR_STEP = 3.0  # factor by which a prior variance may change in one iteration

# --- How a component's own peak keeps time with the others that move (see ``links``)
LOOSE = 0.99  # prior probability that it does not exactly, if they alone set the delay
LOADING_SD = 0.25  # of its delay over theirs, around one
SPREAD = 1.0  # of its own delay, over their jitter
ASTRAY = 0.03  # odds that in one trial the others are matched to something else
UNTIED = 0.95  # probability from which on tests of effects go by its own peak alone

# --- Verdicts
STANDARD_ERRORS = 2.0  # that left-out trials must gain, before a claim is made
LEAST_GAIN = 3.0  # in log-likelihood, so that no claim passes on rounding
# A component must be reported even if all is noise, so it is the best of many tries. It stands out
# if the average in its window has this z-score, or if single trials gain these standard errors.
STANDS_OUT = 4.2
VISIBLE_PEAK = 2.75  # the same z-score of a deflection whose sign or channels are given
RIDING = 1.3  # what the z-score of a prominence loses, for being the best of two searches
REVERSED = 10.0  # log-likelihood that the trials must gain, if some of them have the other sign
LEAST_SHARE = 0.02  # of what the others explain, below which a further component only mends them

# --- Priors
MAX_GAIN_SD = 0.7  # if wider, gains of either sign are likely, and alpha waves pass as a response
LEAST_PRESENCE = 0.04  # share of the trials that hold a wave; rarer events are artifacts
LAPSES = 0.01  # share of the trials that may lack a wave which all seem to hold
ODDS_OF_ABSENCE = 0.02  # that some trials lack a wave altogether, before the data are seen

# --- Activity that takes no notice of the stimulus (see ``verdicts.is_ongoing``)
ELSEWHERE = 4.0  # RMS widths by which a wave is moved, so that it no longer matches itself
AS_WELL = 0.1  # share of its gain in likelihood that it may have there; a response loses instead
BURST = 7.0  # z-score of a band's rise in power; the best filter in noise reaches about six

# --- Noise
# A filter leaves a frequency without noise, but also bends the response there in ways that no few
# atoms follow. So no frequency counts as quieter than this share of the typical power.
NOISE_FLOOR = 0.04
SAMPLES_PER_DIRECTION = 8  # that a band should hold, before it borrows from its neighbours
MAX_PRECISION = 4.0  # of a trial; one far quieter than the rest is more likely flat than good
LOCAL_EXCESS = 1.5  # of a trial's noise along a component over its noise overall, before it counts
TEMPERING = 0.25, 1.6  # limits of the factor by which the likelihood is matched to the residual
LOST_TRIALS = 6.0  # whose worth of information goes into the noise and the waveforms
SHARED_TREND = 4.5  # standard errors, in any direction, of an offset or drift that has no say
CORRECTED = 0.05  # variance of a baseline over that of a later stretch, if it was subtracted
LEAK = 1.3  # variance at both ends, over what chance gives, from which on a rhythm's leak is damped

# --- Artifacts
UNUSUAL = 3.0  # a trial's size in some direction, over that of the quietest quarter of the trials
VISIBLE = 1.25  # what that direction adds to a channel, over the typical trial's largest channel
BLINK = 0.4  # share of that which is enough at the eyes, where a spike is seldom anything else
MAX_ARTIFACTS = 0.45  # share of the trials; beyond it they are what is typical
WELL_WITHIN = 1.5  # a limit over a trial's size, so that one just beyond it does not pass by chance
MIN_KIND = 5  # trials that are needed to say what is typical of an event type
MIN_SCREENED = 12  # trials that are needed to say what is typical

# --- Responses to neighbouring events
BEFORE_ONSET = 0.05  # size of a response before its event; not zero, since filters spread it
UNMEANT = 0.1  # its size outside the windows, over that within, until the data say otherwise
LEAST_ENVELOPE = 0.2  # its size after the event, over its peak, that is never ruled out
RIDGE = 0.5  # of what would make the error least; below one, since that would bias every peak low
UNRESOLVED = 0.2  # information on a time course, over that without neighbours, that is too little
DECONVOLVED = 4.0  # power over that of noise, above which a coefficient of the average is signal
NEIGHBOUR_STEP = 0.7  # below one, or two trials would claim and release the same peak by turns
NEAREST = 2  # neighbours whose uncertainty enters a trial's error bars: one on either side

# --- Reported waveforms
REMAINDER = 2.0  # power over that of noise, above which what the waves leave counts as signal
