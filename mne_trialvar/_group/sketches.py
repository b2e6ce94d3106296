"""Each person's own averages beside their fit, so that a wrong peak is seen at a glance."""

import numpy as np
import pandas as pd

from .._decomposition.traces import traces_of
from .._input.conditions import EVENT_TYPE, table_of
from .._input.units import shown_unit
from .._statistics.subject.evidence import Evidence
from .fitting import Templates
from .verdicts import site_of

_MOST_TYPES = 4


def sketches_of(evidence: Evidence, templates: Templates) -> dict[str, pd.DataFrame]:
    """For each component a table over time, in the unit that is shown, with the fit last.

    Before that come the plain averages at its channels: of a contrast's selections and their
    difference, or else of each event type.
    """
    fitted, trials, sketches = evidence.fitted, evidence.trials, {}
    layout, contrast = fitted.layout, fitted.contrast
    types = table_of(trials)[EVENT_TYPE].astype(str)
    members = {name: (types == name).to_numpy() for name in types.unique()}
    if contrast is not None:
        members = {
            name: contrast.sides == side for name, side in zip(contrast.names, (1, -1), strict=True)
        }
    elif not 1 < len(members) <= _MOST_TYPES:
        members = {"average": np.ones(len(trials), bool)}
    for index, one in enumerate(fitted.components):
        site = site_of(one, layout, templates[one.name])
        site = one.site(layout) if site is None else site
        traces = traces_of(evidence.signal, layout, one, site, one.window.times)
        clean = evidence.compared(index)
        lines = {
            name: traces[which & clean].mean(axis=0)
            for name, which in members.items()
            if (which & clean).any()
        }
        if contrast is not None and len(lines) == 2:
            lines[" - ".join(lines)] = np.subtract(*lines.values())
        table = np.column_stack([*lines.values(), site @ one.waveform])
        has_channel = one.roi is None and templates[one.name].roi is None
        name = templates[one.name].channel if has_channel else one.site_name(layout)
        times = pd.Index(one.window.times, name=name)
        unit = templates[one.name].unit
        sketches[one.name] = pd.DataFrame(shown_unit(unit)[0] * table, times, [*lines, "fit"])
    return sketches
