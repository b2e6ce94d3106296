"""What is a condition effect made of: latency, jitter or amplitude?"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from .._boundary.arguments import check_flag
from .._boundary.calls import public_call
from .._boundary.messages import Verbose
from .._boundary.trials import Trials
from .._boundary.windows import event_times
from .._estimators.decomposition import find_peak
from .._estimators.unsmearing import corrected_average
from .._group.effects import compare_in_group
from .._group.estimator import GroupEstimator
from .._numerics.parallel import run_all
from .design import Design, make_design, table_of, warn_of_misses
from .evidence import Evidence, gather_evidence, read_for
from .recording import MIN_TRIALS, Analysis, analyse, wave_as_evoked
from .tables import cell_name, effects_table, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def compare_conditions(
    estimator: Any,
    epochs: Any,
    by: str | None = None,
    *,
    participants: pd.DataFrame | None = None,
    details: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: Verbose = None,
) -> Any:
    """Estimate how conditions differ in a response's latency, jitter and amplitude.

    More jitter shrinks an average just as a weaker response does, and single-trial estimates are
    pulled toward their common mean. Here one waveform is fitted to all trials, blind to condition,
    and the three effects are estimated together from each trial's whole likelihood. Where a
    condition has a wave of its own, as an N400 effect is, that wave is in the model too, and is not
    taken for a change of the component.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator | GroupEstimator
        Says which components to fit. A copy is fitted; the estimator itself is not changed.
        With a :class:`GroupEstimator`, people are the unit, and a column that is constant in each
        is compared between them. Amplitudes are then in SI units, and the table gains the columns
        ``n_subjects`` and ``unit``. See :doc:`/groups`.
    epochs : mne.Epochs | dict
        The trials, or the study, in any form that the estimator's ``fit`` takes.
    by : str | None
        A metadata column, None (or "event_type") for the event types, or a formula over those,
        such as ``"load * cue + rt"``. A numeric column gives a slope; any other, or ``C(column)``,
        gives each level against the first in sorted order, or against that named in
        ``C(column, ref="level")``. Beside an interaction, a main effect is the average over the
        other factors' levels, at the covariates' means. Put a name that has spaces in backticks.
        Nothing in a formula is run as code. Trials that lack a value help to fit the waveform but
        are not compared, with a warning.
    participants : pandas.DataFrame | None
        For a group: further columns for ``by``, with a row for each subject, who is named by the
        index or by a column ``participant_id``.
    details : bool
        Whether to return each condition's values and waveforms along with the table.
    n_jobs : int | None
        Processes over which to spread the components, or people. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the estimator's fit if it has no seed of its own. The comparison itself gives the
        same result every time.
    verbose : bool | str | int | None
        MNE's log level for this call. A progress bar shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        Indexed by component and quantity: ``"latency"`` and ``"jitter"`` in seconds, and
        ``"amplitude"`` as a share of the mean over all trials. A component whose delay is not
        estimated has only the last. ``difference`` is the later level minus the first, or the
        slope per unit of the column; ``ci_low`` and ``ci_high`` are its 95 % interval;
        ``p_value`` is two-sided, below 0.05 exactly if that interval excludes zero, and not
        corrected for the number of rows. ``contrast`` says what was compared, and ``term`` is the
        formula's term, or the column: each quantity has a row for each contrast.
        ``shape_p_value`` tests whether that term changes the response within the window in a way
        that delay and gain do not explain. It is 0.001 at the least. Where a condition may lack the
        response altogether, the intervals of latency and jitter are far wider than ``max_shift``.
    details : sklearn.utils.Bunch
        Instead of the table, if ``details=True``. ``effects`` is the table. ``cells`` has a row for
        each component and combination of levels, with ``n_trials``, the mean ``latency`` and
        ``jitter`` in seconds, the ``peak`` in SI units at its ``channel``, and their 95 %
        intervals; with only numeric terms, the cells are the halves of the first. The peak is the
        component at that cell's gain, on top of the average of all else. ``plain`` and
        ``corrected`` hold each cell's average as an Evoked, the second without the jitter.
        ``waves`` holds, by component and contrast, each wave of its own that is in the model: what
        the later level has more, or one unit of the column adds, on the picked channels. It is
        there from a ``shape_p_value`` of 0.1 down, and so is no finding by itself.

    See Also
    --------
    plot_conditions : Draws the table.
    jitter_test : Whether there is jitter at all.
    """
    check_flag("details", details)
    if isinstance(estimator, GroupEstimator):
        with public_call(estimator.verbose if verbose is None else verbose):
            return compare_in_group(estimator, epochs, by, participants, details, n_jobs)
    if participants is not None:
        raise ValueError("participants describes the people of a group. Pass a GroupEstimator.")
    with public_call(verbose):
        trials = read_for(estimator, epochs)
        design = make_design(columns := table_of(trials), by)
        warn_of_misses(design, columns, (trials.times[0], trials.times[-1]))
        design.check(design.known, MIN_TRIALS, "trials")
        if estimator.random_state is None:
            estimator = clone(estimator).set_params(random_state=random_state)
        evidence = gather_evidence(estimator, epochs, trials)
        jobs = [(evidence, index, design) for index in range(len(evidence.fitted.specs))]
        analyses = run_all(analyse, jobs, n_jobs if len(jobs) > 1 else None, False, "component")
        rows = []
        for analysis in analyses:
            freedom = design.freedom(analysis.counted)
            for quantity in analysis.quantities:
                for k, (term, contrast) in enumerate(design.contrasts, start=1):
                    effect = analysis.effect(quantity, np.eye(len(freedom))[k], freedom[k])
                    shape = analysis.shape_p_values[term]
                    rows.append((analysis.component.name, quantity, effect, contrast, term, shape))
        table = effects_table(rows)
        return _details(table, trials, design, evidence, analyses) if details else table


def _details(
    table: pd.DataFrame,
    trials: Trials,
    design: Design,
    evidence: Evidence,
    analyses: list[Analysis],
) -> Bunch:
    (index, rows, members), fitted, cells, waves = design.cells(), evidence.fitted, {}, {}
    for analysis in analyses:
        name = analysis.component.name
        found = [
            _cell(trials, evidence, analysis, *cell) for cell in zip(rows, members, strict=True)
        ]
        cells[name] = pd.DataFrame(found, index)
        for k, (term, contrast) in enumerate(design.contrasts, start=1):
            if own := [wave for wave in analysis.waves if wave.column == k]:
                label = (
                    contrast
                    if [c for _, c in design.contrasts].count(contrast) == 1
                    else f"{term}: {contrast}"
                )
                waves[name, label] = wave_as_evoked(evidence, own, label)
    plain, corrected = {}, {}
    for cell, which in zip(
        map(cell_name, index), members & ~np.asarray(fitted.artifacts), strict=True
    ):
        if which.any():
            plain[cell], corrected[cell] = corrected_average(
                fitted, trials, fitted.estimates, which, cell
            )
    return Bunch(
        effects=table,
        cells=pd.concat(cells, names=["component"]),
        waves=waves,
        plain=plain,
        corrected=corrected,
    )


def _cell(
    trials: Trials, evidence: Evidence, analysis: Analysis, row: Any, members: Any
) -> dict[str, Any]:
    """One component in the trials that have one row of the design."""
    component, layout = analysis.component, evidence.fitted.layout
    which = members & analysis.counted
    found: dict[str, Any] = {"n_trials": int(which.sum())}
    freedom = max(which.sum(), MIN_TRIALS) - 1
    event = 0.0
    if component.column is not None:
        event = event_times(trials, component.column)[
            which if which.any() else analysis.counted
        ].mean()
    alone = component if component.moving is None else replace(component, waveform=component.moving)
    if component.window.max_shift:
        latency = analysis.effect("latency", row, freedom).scaled(1.0, component.peak + event)
        # What overlaps the component displaces its peak, and either time could be the one meant.
        displaced = find_peak(alone.waveform, component.window, layout) - component.peak
        latency = replace(latency, error=np.hypot(latency.error, displaced))
        jitter = np.divide(analysis.population.jitter(row, freedom), analysis.sfreq)
        found |= with_interval("latency", latency.value, *latency.interval)
        found |= with_interval("jitter", *jitter)
    channel, height, _ = alone.largest(layout)
    rest = component.at_peak[channel] - height
    peak = analysis.effect("amplitude", row, freedom).scaled(height, rest)
    # Gains are relative to the waveform, whose height at one channel has that channel's noise.
    name = layout.info.ch_names[channel]
    samples = trials.data[analysis.counted, trials.info.ch_names.index(name), layout.span(trials)]
    noise = np.sqrt(samples.var(axis=0).mean() / len(samples))
    peak = replace(peak, error=np.hypot(peak.error, noise))
    return found | with_interval("peak", peak.value, *peak.interval) | {"channel": name}


def plot_conditions(table: Any, *, show: bool = True) -> "Figure":
    """Draw each effect of :func:`compare_conditions` with its 95 % interval.

    Parameters
    ----------
    table : pandas.DataFrame | sklearn.utils.Bunch
        What :func:`compare_conditions` returned, or some rows of its table. With ``details=True``
        the figure also has each condition's plain and corrected average, and any wave that a
        condition has of its own.
    show : bool
        Whether to show the figure on the screen.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each quantity, below those of the averages.
    """
    from .._plots.common import finish
    from .._plots.conditions import plot_effects

    details, table = (table, table.get("effects")) if isinstance(table, Bunch) else (None, table)
    if not isinstance(table, pd.DataFrame) or "contrast" not in table or table.index.nlevels != 2:
        raise TypeError(
            "table must be a result of compare_conditions, with both levels of its index. To keep "
            "them when choosing a component, use a list: table.loc[['p3']]."
        )
    return finish(plot_effects(table, details), show)
