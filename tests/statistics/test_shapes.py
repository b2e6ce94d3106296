"""Onset and width, against planted changes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import HALF, reshaped
from studies import NAMED_P3 as P3

import mne_trialvar as tv


@pytest.mark.parametrize(
    ("change", "true"),
    [
        (dict(later=0.04), [0, 0.04, 0]),
        (dict(wider=1.4), [0, 0, 2 * HALF * 0.02]),
        (dict(jitter=2.0), [0.025, 0, 0]),
    ],
)
def test_later_longer_and_more_variable_are_told_apart(change, true):
    rows = ["jitter", "onset", "width"]
    found = tv.compare_conditions(
        P3, reshaped(**change), "condition", quantities=rows, details=True
    )
    table = found.effects.loc["p3"]
    assert list(table["p_value"] < 0.05) == list(np.not_equal(true, 0))
    assert_allclose(table["difference"], true, atol=0.013)
    assert_allclose(found.cells[["onset", "width"]].iloc[0], [0.32, 2 * HALF * 0.05], atol=0.015)
