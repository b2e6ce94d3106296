"""Naming what SWALE's extended method finds."""

from dataclasses import replace

import numpy as np

from .._numerics.shifting import peak_position
from .extended import ExtendedFit
from .swale_peaks import Peak, PeakRule, component_names


def name_peaks(fit: ExtendedFit, rule: PeakRule, stem: str | None) -> dict[str, Peak]:
    """Refer each component's latency to its peak of interest, changing ``fit``.

    With a ``stem`` the components are named after it, in the order of those peaks.
    """
    layout, peaks = fit.layout, []
    guided = any(spec.group_prior for spec in fit.specs)
    for one in fit.components:
        if guided or one.is_named:  # the fit has settled which peak is meant
            channel = layout.info.ch_names[one.channel(layout)]
            peaks.append(Peak(channel, one.peak, float(one.site(layout) @ one.at_peak)))
            continue
        picked = one.waveform[layout.picks]
        channel, sample = rule.find(picked / layout.scale[:, None], one.name)
        first = max(sample - 1, 0)
        position = first + peak_position(rule.height(picked[channel, first : sample + 2]))
        latency = float(layout.times[0] + position / layout.sfreq)
        peaks.append(Peak(layout.picked_names[channel], latency, picked[channel, sample]))
    stem = None if guided else stem  # a group has also settled which has which name
    names = [one.name for one in fit.components]
    order = np.argsort([peak.latency for peak in peaks]) if stem else np.arange(len(names))
    new = {
        names[k]: name
        for k, name in zip(order, component_names(stem, len(names)) if stem else names, strict=True)
    }
    fit.specs = [replace(one, name=new[one.name]) for one in fit.specs]
    fit.estimates = {name: fit.estimates[old] for old, name in new.items()}
    fit.undetected = [new[old] for old in fit.undetected]
    fit.not_evoked = [new[old] for old in fit.not_evoked]
    fit.components = [
        replace(fit.components[k], name=new[names[k]], peak=peaks[k].latency) for k in order
    ]
    return {new[names[k]]: peaks[k] for k in order}
