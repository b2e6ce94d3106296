"""Every threshold that decides something in a fit, each with its reason.

None is tied to a time scale or a unit. Numbers that only set the precision of a computation stand
where they are used.
"""

# --- The acceptance rule (see ``evidence.is_supported``)
STANDARD_ERRORS = 2.0  # that left-out trials must gain from any change to the model
LEAST_GAIN = 3.0  # in log-likelihood, so that a change which does nothing cannot pass on rounding

# A component must be reported even if all is noise, so it is the best of many tries. It stands out
# if the average in its window has this z-score, or if single trials gain these standard errors.
STANDS_OUT = 4.2

# --- The search
# A peak of the residual average is tried if it has this z-score. Among the several hundred places
# and widths that are scanned, noise seldom gives one that does.
PROMISING = 3.5
NEGLIGIBLE = 0.005  # share of a component's log-likelihood, below which a peak is not worth a term
MAX_TERMS = 14  # more than an ERP has peaks that single trials show; the cost grows with the square
MAX_RANK = 6  # of a term that spans a whole window
MAX_KNOWN_RANK = 8
BRIEF = 2  # iterations after a change, before it is judged
SETTLING = 3  # the same for a waveform over a whole window, which has more to learn
TRIAL_RUN = 6  # and for two lobes, or a guess at a component that the average does not show
COUPLED = 0.15  # overlap of two terms in time and space, from which on they are refitted together
LOOSE = 40  # times the tolerance, while the model is still being chosen
SECOND_LOBE = 0.035  # share of a term's power that needs a second peak, before a split is tried
MERE_SHAPE = 0.4  # jitter over a peak's width, which two fixed peaks of varying gain can feign
RIDING = 1.3  # widths from that peak's centre, within which those two would lie
ALIKE = 0.7  # cosine between two patterns, from which on it is worth trying them as one
APART = 0.5  # cosine of two lobes; if more alike, their form is a difference of large parts
LEAST_SHARE = 0.02  # of what the others explain, below which a further component only mends them
PEAK_REACH = 3.0  # widths of a peak in the average: delays beyond that would have widened it

# --- Bandwidth
# A peak with this share of its power in the frame's fastest quarter has lost about half its height.
# What a finer frame would add goes with the square of the share.
HALVED = 0.1
BLUNTED = 0.04  # share of a peak's height, from which on that is worth another fit

# --- Which response is meant
EDGE = 0.05  # share of a window, at either end, in which a peak is taken for a neighbour's
FLANK = 0.5  # share of its height with which a term that peaks outside must reach into a window
STILL = 1 / 8  # jitter over max_shift, below which a component of known timing has first claim
RIVAL = 0.8  # size of another peak, relative to the chosen one, that noise could put in the lead
CLEAR = 2.5  # standard errors that a peak of the average needs to be a rival, if it has no term
CREST = 0.7  # share of a term's height above which a time counts as at its peak
NOTABLE = 0.34  # size of a peak that moves by itself, over the chosen one's, that gets it named
CLOSE = 0.5  # SD of a follower's delay around its leader's, over the jitter, if they move as one

# --- Priors
MAX_GAIN_SD = 0.7  # if wider, gains of either sign are likely, and alpha waves pass as a response
LEAST_PRESENCE = 0.04  # share of the trials that hold a term; rarer events are artifacts
ODDS_OF_ABSENCE = 0.02  # that some trials lack a term altogether, before the data are seen

# --- Activity that takes no notice of the stimulus (see ``evidence.is_ongoing``)
ERRATIC = 0.45  # SD of the gains, as of something that only some trials hold
ELSEWHERE = 4.0  # RMS widths by which a term is moved, so that it no longer matches itself
AS_WELL = 0.1  # share of its gain in likelihood that it may have there; a response loses instead
BURST = 7.0  # z-score of a band's rise in power; the best filter in noise reaches about six

# --- Noise
SAMPLES_PER_DIRECTION = 8  # that a band should hold, before it borrows from its neighbours
MAX_PRECISION = 4.0  # of a trial; one far quieter than the rest is more likely flat than good
LOCAL_EXCESS = 1.5  # of a trial's noise along a component over its noise overall, before it counts
TEMPERING = 0.25, 1.6  # limits of the factor by which the likelihood is matched to the residual
RETEMPERING = 0.04  # change in that factor, 2 % of an error bar, that is worth a further step
SHARED_TREND = 4.5  # standard errors, in any direction, of an offset or drift that has no say
CORRECTED = 0.05  # variance of a baseline over that of a later stretch, if it was subtracted
KINKED = 0.3  # mean fall in log power, from which on the slopes at a trial's ends are removed
LEAK = 1.4  # variance at both ends, over what chance gives, that counts as a rhythm's leak

# --- Artifacts
UNUSUAL = 3.0  # a trial's size in some direction, over that of the quietest quarter of the trials
VISIBLE = 1.25  # what that direction adds to a channel, over the typical trial's largest channel
BLINK = 0.4  # share of that which is enough at the eyes, where a spike is seldom anything else
MAX_ARTIFACTS = 0.45  # share of the trials; beyond it they are what is typical
MINORITY = 0.1  # share of the trials, set aside, that may have held a response that no other has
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
REMAINDER = 2.0  # power over that of noise, above which what the terms leave counts as signal
