"""What is a condition effect made of: latency, jitter or amplitude?"""

from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn.utils import Bunch

from .._input.arguments import check_flag
from .._input.channels import resolve_shown
from .._input.messages import Verbose
from .comparison import Comparison
from .group.designs import StudyDesign
from .group.study import compare_subjects
from .recording import compare_trials
from .samples import Recording, Sample, all_trials, analysing
from .subject.quantities import read_quantities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def compare_conditions(
    estimator: Any,
    epochs: Any,
    by: str | None = None,
    *,
    quantities: Any = None,
    participants: pd.DataFrame | None = None,
    details: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: Verbose = None,
) -> Any:
    """Estimate how conditions differ in a response's latency, jitter and amplitude.

    More jitter shrinks an average just as a weaker response does, and single-trial estimates are
    pulled toward their common mean. Here one waveform is fitted to all trials, blind to condition,
    and the three effects are estimated together from each trial's whole likelihood. A
    condition-specific wave, such as an N400 effect, is in the model too, and is not taken for a
    change of the component.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator | GroupEstimator
        Says which components to fit. A copy is fitted; the estimator itself is not changed.
        With a :class:`GroupEstimator`, subjects are the unit, and a column that is constant in each
        is compared between them. Amplitudes are then in SI units, and the table gains the column
        ``n_subjects``. See :doc:`/groups`.
    epochs : mne.Epochs | dict
        The trials, or the study, in any form that the estimator's ``fit`` takes.
    by : str | None
        A metadata column, None (or "event_type") for the event types, or a formula over those,
        such as ``"load * cue + rt"``. A numeric column gives a slope; any other, or ``C(column)``,
        gives each level against the first in sorted order, or against that named in
        ``C(column, ref="level")``. A tag of the event types, such as ``auditory`` in
        ``"auditory/left"``, gives its trials against the rest. Beside an interaction, a main effect
        is the average over the other factors' levels, at the covariates' means. Put a name that has
        spaces in backticks. Nothing in a formula is run as code. Trials that lack a value help to
        fit the waveform but are not compared, with a warning.
    quantities : list of str | None
        The rows; by default ``"latency"``, ``"jitter"`` and ``"amplitude"``. ``"gain"`` is the
        model's relative size, beside any condition-specific wave. ``"onset"`` and
        ``"width"`` are those of the single trials at half their height; with either, the width is
        free to differ in the other rows too. ``"window_mean"`` and ``"area_latency"`` (50 % of the
        area of the component's sign) are the conventional measures of the plain averages.
    participants : pandas.DataFrame | None
        For a group: further columns for ``by``, with a row for each subject, who is named by the
        index or by a column ``participant_id``.
    details : bool
        Whether to return each condition's values and waveforms along with the table.
    n_jobs : int | None
        Processes over which to spread the components or subjects. The result does not depend on it.
    random_state : int | numpy.random.Generator | None
        Seeds the estimator's fit if it has no seed of its own. The comparison itself gives the
        same result every time.
    verbose : bool | str | int | None
        MNE's log level for this call. A progress bar shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        Indexed by component and quantity, in the row's ``unit``. Times are in seconds. An amplitude
        is the regression of ``<name>_roi``, in SI units; without a ``roi`` it is the gain, a share
        of the mean over all trials. Both are positive for a larger response of either sign. A
        component whose delay is not estimated has no latency, jitter, onset or width.
        ``difference`` is the later level minus the first, or the slope per unit of the column;
        ``ci_low`` and ``ci_high`` are its 95 % interval;
        ``p_value`` is two-sided, below 0.05 exactly if that interval excludes zero, and not
        corrected for the number of rows. ``contrast`` says what was compared, and ``term`` is the
        formula's term, or the column: each quantity has a row for each contrast.
        ``term_p_value`` tests all of those at once, as an ANOVA's F does; with one contrast it is
        ``p_value``. ``p_holm`` is ``p_value`` corrected for the table's rows by Holm's method.
        ``shape_p_value`` tests whether that term changes the response within the window in a way
        that delay and gain do not explain. It is 0.001 at the least. Where a condition may lack the
        response altogether, the intervals of latency and jitter are far wider than ``max_shift``;
        between the two selections of a ``contrast`` those rows are NaN, with a warning, and so is
        the amplitude unless there is a ``roi``.
    details : sklearn.utils.Bunch
        Instead of the table, if ``details=True``. ``effects`` is the table, and ``conventional``
        that of ``window_mean`` and ``area_latency``, whether they were asked for or not. ``cells``
        has a row for each component and combination of levels, with ``n_trials``, the mean
        ``latency`` and ``jitter`` in seconds, the ``peak`` in SI units at its ``channel`` or the
        mean of its ``roi``, and their 95 % intervals; with only numeric terms, the cells are a
        median split of the first. The values are each cell's own, as in :func:`measure_conditions`,
        whose ``amplitude`` is the peak. ``plain``, ``corrected`` and ``errors`` hold each cell's
        average as an Evoked, the same corrected for jitter, and its standard error. With a
        ``contrast`` that the formula does not itself compare, peaks and averages are those of the
        difference. ``waves`` holds, by component and contrast, each condition-specific wave that is
        in the model: the later level minus the first, or the change per unit of the column, on the
        picked channels. A wave is included at a ``shape_p_value`` of up to 0.1, so it is no finding
        by itself.

    See Also
    --------
    plot_conditions : Draws the table.
    measure_conditions : Each subject's values in each condition.
    jitter_test : Whether there is jitter at all.
    """
    check_flag("details", details)
    quantities = read_quantities(quantities)
    with analysing(estimator, epochs, participants, n_jobs, random_state, verbose) as sample:
        return compare(sample, by, quantities, participants, details)


def compare(
    sample: Sample, by: Any, quantities: list[str], participants: Any, details: bool = False
) -> Any:
    """Compare the conditions in trials that have been read."""
    design = StudyDesign(*all_trials(sample.tables, participants), by, sample.span)
    comparison = Comparison(design.whole, quantities, details)
    if isinstance(sample, Recording):
        compare_trials(sample, comparison)
    else:
        compare_subjects(sample, design, comparison)
    return comparison.result()


def check_formula(estimator: Any, epochs: Any, by: str, participants: Any = None) -> None:
    """Refuse a formula that the trials cannot estimate, without fitting them."""
    with analysing(estimator, epochs, participants) as sample:
        StudyDesign(*all_trials(sample.tables, participants), by, sample.span)


def plot_conditions(table: Any, *, picks: Any = None, show: bool = True) -> "Figure":
    """Draw each effect of :func:`compare_conditions` with its 95 % interval.

    Parameters
    ----------
    table : pandas.DataFrame | sklearn.utils.Bunch
        What :func:`compare_conditions` returned, or some rows of its table. With ``details=True``
        the figure also has each condition's plain and corrected average, their difference waves,
        and any condition-specific wave.
    picks : str | array-like | slice | None
        The channel of those averages, or several of one type. By default each component's.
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
    if picks is not None and details is not None:
        picks = resolve_shown(next(iter(details.plain.values())).info, picks)
    return finish(plot_effects(table, details, picks), show)
