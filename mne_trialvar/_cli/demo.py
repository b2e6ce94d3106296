"""The ``demo`` command: a fit whose truth is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._estimators.trivial import TriViAL
from .._simulation import SimulatedComponent, simulate_epochs
from ..io._messages import collect_warnings
from .job import Job
from .provenance import Record
from .results import Result, result_of
from .summary import summarise


class DemoJob(Job):
    """Fits simulated trials, and reads no file."""

    def identify(self) -> Record:
        """Describe no input, since the result depends on none."""
        return {}

    def compute(self, stage: Path) -> Result:
        """Simulate, fit and measure the errors."""
        with collect_warnings(self.warnings):
            p3 = SimulatedComponent(snr=1.5, jitter=0.045, skew=1.0)
            epochs, truth = simulate_epochs([p3, "erp"], n_trials=150, random_state=0)
            fit = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3").fit(epochs)
            epochs.metadata = truth.metadata.add_prefix("true_")
            epochs, trials = result_of(fit, epochs)
            still = simulate_epochs([replace(p3, jitter=0.0), "erp"], n_trials=150, random_state=0)
        true = truth.metadata
        errors = np.sqrt(((fit.metadata_ - true) ** 2).mean())
        height, corrected, plain = (
            1e6 * evoked.get_data("Pz", tmin=0.2, tmax=0.6).max()
            for evoked in (still[0].average(), fit.average(epochs), epochs.average())
        )
        self.lines.append(
            "Simulated 150 trials of 32-channel EEG, with a P3 of 1.5 times the noise's SD among "
            "five other peaks."
        )
        summary = [
            *summarise(fit, trials),
            f"Latency error: {1e3 * errors.p3_latency:.1f} ms RMS, where the true latencies have "
            f"an SD of {1e3 * true.p3_latency.std():.1f} ms.",
            f"Amplitude error: {errors.p3_amplitude:.2f} RMS, where the true gains have an SD of "
            f"{true.p3_amplitude.std():.2f}.",
            f"Peak at Pz: {height:.1f} uV without jitter, {corrected:.1f} uV as corrected, "
            f"{plain:.1f} uV in the plain average.",
        ]
        return Result(fit, trials, {}, summary, epochs)
