"""``compare_conditions`` for one recording, with trials as the unit."""

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._input.channels import pick_info
from .._input.outputs import start_at
from .._input.units import shown_unit
from .._numerics.parallel import run_all
from .comparison import CHOSEN_BY_CONTRAST, Comparison, disagree, warn_of_disagreement
from .samples import Recording
from .subject.analysis import Analysis, Effects
from .subject.averages import average_trials, averaged_trials
from .subject.conventional import conventional_effects
from .subject.design import INTERCEPT, Term
from .subject.effects import Effect, wald_p_value
from .subject.fit import Readout
from .subject.quantities import CONVENTIONAL, WINDOW_MEAN
from .subject.scores import score


def compare_trials(recording: Recording, comparison: Comparison) -> None:
    """Fill in the comparison from a recording's trials."""
    for readout in recording.readouts:
        comparison.design.check(readout.clean, readout.clean_in_words)
    jobs = [(readout, comparison.design, comparison.widths) for readout in recording.readouts]
    n_jobs = recording.n_jobs if len(jobs) > 1 else None
    for analysis in run_all(Analysis, jobs, n_jobs, False, "component"):
        _add_effects(comparison, analysis)
        if comparison.details:
            readout = analysis.readout
            comparison.add_cells(
                readout.name, score(readout, comparison.members, analysis), readout
            )
            _add_waves(comparison, analysis)
    if comparison.details:
        fit = recording.readouts[0].fit
        for cell, sets in averaged_trials(fit, comparison.members).items():
            plain, corrected = average_trials(fit, *sets)
            rows = mne.pick_channels(fit.signal.info.ch_names, plain.ch_names)
            variances = [
                fit.signal.data[one].var(axis=0) / max(one.sum() - 1, 1)
                for one in sets
                if one.any()
            ]
            comparison.add_averages(cell, plain, corrected, np.sqrt(sum(variances))[rows])


def _add_effects(comparison: Comparison, analysis: Analysis) -> None:
    readout, design = analysis.readout, comparison.design
    times, effects = readout.window.inside, analysis.effects()
    effects |= conventional_effects(
        readout.traces(times), times, readout.sign, analysis.regression, design.grid()
    )
    if not readout.roi:
        untestable = dict.fromkeys(design.columns, CHOSEN_BY_CONTRAST)
        gains = {column: effects["gain"][column] for column in analysis.design.columns}
        effects["amplitude"] = untestable | gains
        if analysis.inestimable:
            effects |= dict.fromkeys(CONVENTIONAL, untestable)
        if not readout.fit.decomposition.contrast:
            _check_window_mean(readout, effects)

    def test_term(term: Term, own: list[Effect]) -> float:
        if positions := analysis.design.terms.get(term):
            return wald_p_value(own, analysis.design.df(analysis.counted, positions))
        return wald_p_value(own, max(analysis.counted.sum() - 1, 2))

    comparison.add_effects(
        readout.name, effects, readout.unit, analysis.shape_p_values, test_term, not readout.roi
    )


def _check_window_mean(readout: Readout, effects: Effects) -> None:
    """Hold each effect on the window's mean against what the model's effects would make of it."""
    assert readout.weights is not None and readout.component.moving is not None
    course, step = readout.weights @ readout.component.moving, 1 / readout.layout.sfreq
    derivatives = {"gain": course}  # of the average
    if readout.moves:
        jitter = max(effects["jitter"][INTERCEPT].value, step / 10)
        course = gaussian_filter1d(course, jitter / step, mode="nearest")
        slope = np.gradient(course, step)
        derivatives = {
            "gain": course,
            "latency": -slope,
            "jitter": jitter * np.gradient(slope, step),
        }
    factor, unit = shown_unit(readout.unit)
    for column, plain in effects[WINDOW_MEAN].items():
        parts = [
            effects[quantity][column].scaled(derivative[readout.window.samples].mean())
            for quantity, derivative in derivatives.items()
        ]
        implied = Effect(sum(one.value for one in parts), [one.error for one in parts], plain.df)
        if column != INTERCEPT and disagree(plain, implied):
            warn_of_disagreement(
                readout.name,
                column,
                f"{factor * plain.value:.2g} {unit} in the window's mean, but the effects on "
                f"latency, jitter and amplitude would make it {factor * implied.value:.2g} {unit}. "
                "So something else differs there, such as a condition-specific wave.",
            )


def _add_waves(comparison: Comparison, analysis: Analysis) -> None:
    """Add what each contrast has of condition-specific waves, as Evoked on the picked channels."""
    readout, layout = analysis.readout, analysis.readout.layout
    labels = [column.label for column in comparison.design.columns]
    samples, tmin = np.arange(len(layout.times)), layout.times[0]
    for k, column in enumerate(analysis.design.columns):
        if waves := [
            one.of_column(k).waveform(samples) for one in analysis.waves if k in one.columns
        ]:
            label = column.label
            if labels.count(label) > 1:
                label = f"{':'.join(column.term)}: {label}"
            info, count = pick_info(layout.info, layout.picks), readout.fit.model_fit.usable.sum()
            evoked = mne.EvokedArray(sum(waves), info, tmin, label, int(count), verbose="error")
            comparison.evokeds.waves[readout.name, label] = start_at(evoked, tmin)
