"""Tables of trials for a regression or a mixed model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import NAMED_P3 as P3
from studies import reshaped

import mne_trialvar as tv


def test_a_weighted_regression_on_the_exported_latencies_is_unbiased():
    rng, slopes = np.random.default_rng(0), []
    for seed in range(4):
        rt = rng.normal(0, 0.06, 200)
        p3 = tv.SimulatedComponent(snr=0.4, delays=0.4 * rt + rng.normal(0, 0.025, 200))
        epochs = tv.simulate_epochs(p3, n_trials=200, random_state=seed)[0]
        table = (
            tv.TriViAL(**P3.get_params() | {"verbose": "error"}).fit(epochs).to_data_frame(epochs)
        )
        unshrunk = np.polyfit(
            rt, table["p3_latency_unshrunk"], 1, w=table["p3_latency_weight"] ** 0.5
        )
        slopes.append([unshrunk[0], np.polyfit(rt, table["p3_latency"], 1)[0]])
    assert np.mean(slopes, axis=0)[0] == pytest.approx(0.4, rel=0.15)
    assert np.mean(slopes, axis=0)[1] < 0.3


def test_the_table_has_the_metadata_the_columns_and_the_flags():
    epochs = reshaped()[5:]
    fit = tv.TriViAL(**P3.get_params()).fit(epochs)
    table = fit.to_data_frame(epochs[::2])
    assert list(table.index) == list(epochs.selection[::2])
    assert_allclose(table[list(fit.metadata_)], fit.metadata_[::2])
    assert {"condition", "event_type", "artifact", "p3_at_limit", "p3_flag"} < set(table)
