"""The README's example runs as it stands, and does what its comments say."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

README = Path(__file__).parents[1] / "README.md"


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_example_recovers_the_simulated_p3():
    (example,) = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    epochs, truth, jitter = names["epochs"], names["truth"], names["jitter"].loc["p3"]

    true_latency = truth.metadata["p3_latency"]
    errors = epochs.metadata["p3_latency"] - true_latency
    assert abs(errors.mean()) < 0.01
    assert errors.std() < true_latency.std() / 3

    assert jitter["ci_low"] < true_latency.std() < jitter["ci_high"]
    assert jitter["p_value"] < 0.05

    true_peak = truth.evokeds["p3"].get_data("Pz", units="uV").max()
    assert epochs.metadata["p3_roi"].mean() == pytest.approx(true_peak, rel=0.15)
    corrected_peak = names["evoked"].get_data("Pz", units="uV").max()
    plain_peak = epochs.average().get_data("Pz", units="uV").max()
    assert abs(corrected_peak - true_peak) < abs(plain_peak - true_peak)

    assert len(plt.get_fignums()) == 1
