"""Each condition's own values and grand averages, in a group."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ..._group.averages import grand_averages, standard_error
from ..._group.fitting import Templates
from ..._group.study import Subject
from ..._group.template import Template
from ..._inference.population import UNKNOWN
from ..._inference.tables import cell_name, with_interval
from .asking import Answer
from .designs import MIN_PER_GROUP, StudyDesign
from .pooling import as_jitter, averaged, pooled, pooled_variance


def describe_cells(
    design: StudyDesign, answers: dict[Subject, Answer], templates: Templates
) -> Bunch:
    """All the ``details`` of ``compare_conditions`` but its tables of effects."""
    index, first, cells = design.whole.cells()[0], len(design.own_columns), {}
    for name, template in templates.items():
        found = [_cell(answers, name, template, k, first + k) for k in range(len(index))]
        cells[name] = pd.DataFrame(found, index)
    plain, corrected, errors = {}, {}, {}
    among = [one.plain for answer in answers.values() for one in answer.averages.values()]
    for k, cell in enumerate(map(cell_name, index)):
        if averages := [one.averages[k] for one in answers.values() if k in one.averages]:
            plain[cell], corrected[cell] = grand_averages(averages, among, cell)
            errors[cell] = standard_error(averages, among, plain[cell])
    table = pd.concat(cells, names=["component"])
    return Bunch(cells=table, waves={}, plain=plain, corrected=corrected, errors=errors)


def _cell(
    answers: dict[Subject, Answer], name: str, template: Template, cell: int, row: int
) -> dict[str, Any]:
    """One component in the people who have trials of one cell, at that row of their designs."""
    people = [one for one in answers.values() if name in one.counts and one.counts[name][cell]]
    timed = [one for one in people if one.measures[name].variances and one.held[name][cell]]
    sized = [one.measures[name] for one in people if "amplitude" in one.measures[name].effects]
    found: dict[str, Any] = {
        "n_subjects": len(people),
        "n_trials": sum(int(one.counts[name][cell]) for one in people),
    }
    latency = variance = peak = UNKNOWN
    if len(timed) >= MIN_PER_GROUP:
        latency = pooled([one.measures[name].effects["latency"][row] for one in timed])
        latency = latency.scaled(1.0, float(np.mean([one.events[name][cell] for one in timed])))
        variance = pooled_variance([one.measures[name].variances[row] for one in timed])
    if next(iter(answers.values())).moves[name]:
        found |= with_interval("latency", latency.value, *latency.interval)
        found |= with_interval("jitter", *as_jitter(variance))
    if len(sized) >= MIN_PER_GROUP:
        peak = averaged([one.effects["amplitude"][row] for one in sized])
        peak = peak.scaled(template.polarity)
    found |= with_interval("peak", peak.value, *peak.interval) | {"channel": template.channel}
    return found | ({} if template.roi is None else {"roi": ", ".join(template.roi)})
