"""Each condition's own values and grand averages, in a group."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from ..._group.averages import grand_averages, standard_error
from ..._group.fitting import Templates
from ..._group.study import Subject
from ..subject.effects import Effect
from ..subject.evidence import VARIANCE
from ..subject.recording import timing
from ..subject.scores import TOO_FEW, Scores
from ..subject.tables import cell_name
from .asking import Answer
from .designs import MIN_PER_GROUP
from .pooling import averaged, pooled, pooled_variance

_POOLING: dict[str, Callable[[list[Effect]], Effect]] = {
    "latency": pooled,
    VARIANCE: pooled_variance,
    "onset": pooled,
    "width": pooled,
    "amplitude": averaged,
}


def describe_cells(
    index: pd.Index, answers: dict[Subject, Answer], templates: Templates, widths: bool
) -> Bunch:
    """All the ``details`` of ``compare_conditions`` but its tables of effects."""
    cells, moves = {}, next(iter(answers.values())).moves
    for name, template in templates.items():
        people = [one.scores[name] for one in answers.values() if name in one.scores]
        found = [
            _cell([own[k] for own in people], timing(moves[name], widths))
            for k in range(len(index))
        ]
        cells[name] = pd.DataFrame(found, index).assign(channel=template.channel)
        if template.roi is not None:
            cells[name]["roi"] = ", ".join(template.roi)
    plain, corrected, errors = {}, {}, {}
    among = [one.plain for answer in answers.values() for one in answer.averages.values()]
    for k, cell in enumerate(map(cell_name, index)):
        if averages := [one.averages[k] for one in answers.values() if k in one.averages]:
            plain[cell], corrected[cell] = grand_averages(averages, among, cell)
            errors[cell] = standard_error(averages, among, plain[cell])
    table = pd.concat(cells, names=["component"])
    return Bunch(cells=table, waves={}, plain=plain, corrected=corrected, errors=errors)


def _cell(people: list[Scores], quantities: list[str]) -> dict[str, Any]:
    """One component in the people who have enough trials of one cell."""
    people = [one for one in people if one.flag != TOO_FEW]
    mean = Scores(sum(one.n_trials for one in people), "")
    for name, pool in _POOLING.items():
        if (
            len(effects := [one.effects[name] for one in people if name in one.effects])
            >= MIN_PER_GROUP
        ):
            mean.effects[name] = pool(effects)
    counts = {"n_subjects": len(people), "n_trials": mean.n_trials}
    return counts | mean.with_intervals(quantities, is_pooled=True)
