"""Columns and formulas that would mislead are refused."""

import numpy as np
import pandas as pd
import pytest
from studies import p3, person

import mne_trialvar as tv
from mne_trialvar._statistics.subject.design import make_design


def test_a_column_in_two_units_is_refused():
    epochs = person(0).epochs
    epochs.metadata = pd.DataFrame({"rt": np.linspace(0.4, 0.8, 24) * np.tile([1, 1e3], 12)})
    with pytest.raises(ValueError, match="as if in two units"):
        tv.compare_conditions(p3(), epochs, "rt")


def test_formulas_that_would_mislead_or_take_long():
    table = pd.DataFrame({f"f{k}": np.arange(300).astype(str) for k in range(12)})
    for by, words in (
        ("f0 + f1-valid", "names 'valid'"),
        (f"({'+'.join(table)})**6", "too many terms"),
        ("*".join([f"({'+'.join(table)})"] * 5), "too many terms"),
        ("f0", "299 contrasts"),
    ):
        with pytest.raises(ValueError, match=words):
            make_design(table, by)
    with pytest.warns(RuntimeWarning, match="spell them alike"):
        make_design(pd.DataFrame({"a": ["Go", "go ", "stop"]}), "a")
    with pytest.raises(ValueError, match=r"'5-9' among its numbers.*C\(a\)"):
        make_design(pd.DataFrame({"a": [*"1234", "5-9"]}), "a")
