"""The subjects' warnings, summed up in one."""

import pytest

from mne_trialvar._group.cohort import _pass_on
from mne_trialvar._input.messages import Record


def test_only_warnings_of_one_kind_and_one_component_are_merged():
    own = {"a": "n1", "b": "p3", "c": "p3"}
    records = {key: [Record(f"{name} is cut off.", ("f", 1), name)] for key, name in own.items()}
    with pytest.warns(RuntimeWarning, match=r"Of a: n1 is cut off. Of b \(and likewise c\): p3 is"):
        _pass_on(records)
