"""Which condition each trial belongs to."""

from typing import Any

import pandas as pd

from .trials import Trials

EVENT_TYPE = "event_type"


def table_of(trials: Trials) -> pd.DataFrame:
    """The metadata, with the event types as a column unless it has one of that name."""
    names = {code: name for name, code in trials.event_id.items()}
    table = pd.DataFrame({EVENT_TYPE: [names.get(code, str(code)) for code in trials.events[:, 2]]})
    if trials.metadata is None:
        return table
    own = trials.metadata.reset_index(drop=True)
    return own if EVENT_TYPE in own else pd.concat([own, table], axis=1)


def condition_labels(trials: Trials, by: Any) -> tuple[list[str], list[str]]:
    """Each trial's condition and the sorted conditions, by metadata column or "event_type"."""
    columns = [] if trials.metadata is None else list(trials.metadata)
    if trials.metadata is not None and isinstance(by, str) and by in columns:
        values = trials.metadata[by]
    elif isinstance(by, str) and by == "event_type":
        names = {code: name for name, code in trials.event_id.items()}
        values = pd.Series([names[code] for code in trials.events[:, 2]])
    else:
        raise ValueError(
            f"by={by!r} is neither 'event_type' nor one of the metadata columns {columns}."
        )
    if missing := int(values.isna().sum()):
        raise ValueError(
            f"Column {by!r} is empty in {missing} of {len(values)} trials. Drop those trials, or "
            "give them a condition of their own with fillna."
        )
    codes, levels = pd.factorize(values, sort=True)
    labels = [label_of(level) for level in levels]
    return [labels[code] for code in codes], list(dict.fromkeys(labels))


def label_of(value: Any) -> str:
    """A level's name. Saving and subsetting turn whole numbers into floats, which must not show."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
