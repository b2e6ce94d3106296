"""The ``demo`` command: a fit whose truth is known."""

import dataclasses
import sys
from pathlib import Path

import numpy as np

from .._estimators.trivial import TriViAL
from .._simulation import SimulatedComponent, simulate_epochs
from ..io._messages import collect_warnings
from .folder import locked, publish, staging
from .messages import say
from .results import Result, result_of, write_result
from .summary import summarise, verdicts


def run_demo(out: Path, overwrite: bool) -> int:
    """Simulate, fit, print the errors and write the result."""
    with collect_warnings() as warnings:
        p3 = SimulatedComponent(snr=1.5, jitter=0.045, skew=1.0)
        epochs, truth = simulate_epochs([p3, "erp"], n_trials=150, random_state=0)
        fit = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3").fit(epochs)
        epochs.metadata = truth.metadata.add_prefix("true_")
        epochs, trials = result_of(fit, epochs)
    true, found = truth.metadata, fit.metadata_
    latency_error = np.sqrt(np.mean((found["p3_latency"] - true["p3_latency"]) ** 2))
    amplitude_error = np.sqrt(np.mean((found["p3_amplitude"] - true["p3_amplitude"]) ** 2))
    still: list[SimulatedComponent | str] = [dataclasses.replace(p3, jitter=0.0), "erp"]
    unsmeared = simulate_epochs(still, n_trials=len(epochs), random_state=0)[0].average()
    height, corrected, plain = (
        1e6 * evoked.get_data("Pz", tmin=0.2, tmax=0.6).max()
        for evoked in (unsmeared, fit.average(epochs), epochs.average())
    )
    steps = [
        f"Simulated {len(epochs)} trials of {len(epochs.ch_names)}-channel EEG, with a P3 of 1.5 "
        "times the noise's SD among five other peaks."
    ]
    summary = [
        *summarise(fit, epochs.metadata),
        f"Latency error: {1e3 * latency_error:.1f} ms RMS, where the true latencies have an SD of "
        f"{1e3 * true['p3_latency'].std():.1f} ms.",
        f"Amplitude error: {amplitude_error:.2f} RMS, where the true gains have an SD of "
        f"{true['p3_amplitude'].std():.2f}.",
        f"Peak at Pz: {height:.1f} uV without jitter, {corrected:.1f} uV as corrected, "
        f"{plain:.1f} uV in the plain average.",
    ]
    for line in steps + summary + verdicts(fit):
        say(line)
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)
    report = out / "demo_report.html"
    if report.exists() and not overwrite:
        say(f"{report} exists and is kept (--overwrite replaces it).")
        return 0
    with staging(out) as stage, collect_warnings():
        record = {"steps": steps, "warnings": warnings}
        write_result(stage / "demo", Result(fit, trials, {}, summary, epochs), record)
        with locked(out):
            publish(stage / "demo", out / "demo", overwrite)
    say(f"Report: {report}")
    return 0
