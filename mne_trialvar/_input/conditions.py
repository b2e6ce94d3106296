"""Which condition each trial belongs to."""

from typing import Any

import pandas as pd

from .trials import Trials, event_names

EVENT_TYPE = "event_type"


def table_of(trials: Trials) -> pd.DataFrame:
    """Return the metadata, with the event types as a column unless they have one of that name."""
    table = pd.DataFrame(trials.metadata).reset_index(drop=True)
    if EVENT_TYPE not in table:
        table[EVENT_TYPE] = list(event_names(trials))
    return table


def condition_labels(trials: Trials, by: Any) -> tuple[list[str], list[str]]:
    """Return each trial's condition and the sorted conditions, by a column or "event_type"."""
    table = table_of(trials)
    if not isinstance(by, str) or by not in table:
        raise ValueError(
            f"by={by!r} is neither 'event_type' nor one of the metadata columns "
            f"{list(table.columns.drop(EVENT_TYPE))}."
        )
    if missing := table[by].isna().sum():
        raise ValueError(
            f"Column {by!r} is empty in {missing} of {len(table)} trials. Drop those trials, or "
            "give them a condition of their own with fillna."
        )
    codes, levels = pd.factorize(table[by], sort=True)
    labels = list(map(label_of, levels))
    return [labels[code] for code in codes], list(dict.fromkeys(labels))


def label_of(value: Any) -> str:
    """Name a level. Saving and subsetting turn whole numbers into floats, which must not show."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
