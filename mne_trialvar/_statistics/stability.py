"""Whether a finding outlasts the choices that a reviewer would make differently."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._decomposition.flags import flag_of
from .._estimators.latency import LatencyEstimator
from .._group.study import Subject
from .._input.conditions import EVENT_TYPE
from .._input.messages import Verbose, shows_progress, speaking
from .._input.windows import Window
from .._input.words import and_list
from .._numerics.parallel import run_all
from .conditions import compare
from .samples import Recording, Sample, analysing
from .subject.design import MIN_TRIALS
from .subject.fit import Readout
from .subject.quantities import read_quantities
from .variants import Variant, variants_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_MOVE = 1 / 8  # share of the window by which a mean latency may move: as far as the window does
_ALPHA, _LOST_ALPHA, _NEW_ALPHA = 0.05, 0.1, 0.005  # of a finding, and of one that is lost or new


def check_stability(
    estimator: Any,
    epochs: Any,
    by: str | None = None,
    *,
    quantities: Any = None,
    participants: pd.DataFrame | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Refit with other reasonable settings, and check that the latency and effects hold.

    The window is moved and widened by an eighth, ``max_shift`` is raised by half, the data are
    low-passed, and each of two random halves of the trials is fitted alone.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator | GroupEstimator
        Says which components to fit. Copies are fitted; the estimator itself is not changed.
    epochs : mne.Epochs | dict
        The trials, or the study.
    by : str | None
        As for :func:`compare_conditions`. By default the event types, if there are several with
        enough trials; otherwise only the latency is checked.
    quantities : list of str | None
        As for :func:`compare_conditions`.
    participants : pandas.DataFrame | None
        As for :func:`compare_conditions`.
    n_jobs : int | None
        Processes over which to spread the fits, or subjects. The result does not depend on it.
    verbose : bool | str | int | None
        MNE's log level for this call. The summary shows at "info".

    Returns
    -------
    table : pandas.DataFrame
        A row for each component and ``variant``. ``latency`` is the mean in seconds, and
        ``agreement`` the correlation of the trials' latencies with those of the fit as given. Each
        effect has a column such as ``"latency: b - a"``, and three more that end in ``_ci_low``,
        ``_ci_high`` and ``_p_value``. ``note`` has a fit's flag, or why it could not be made.
        ``latency_held`` says that the mean moved by at most an eighth of the window.
        ``effects_held`` says that each lies within the wider of its own and the given interval,
        and, unless half of the trials are gone, that none has clearly lost or gained significance.
        ``table.attrs["summary"]`` is one sentence.

    See Also
    --------
    plot_stability : Draws the table.
    """
    quantities = read_quantities(quantities)
    with analysing(estimator, epochs, participants, n_jobs, verbose=verbose) as sample:
        counts = next(iter(sample.tables.values()))[EVENT_TYPE].value_counts()
        if by is None and len(counts) > 1 and counts.min() >= MIN_TRIALS:
            by = EVENT_TYPE
        analyse = partial(_analyse, by, quantities, participants)
        fits, given = analyse(sample)
        fit = next(iter(fits.values()))
        variants = variants_of(fit)
        jobs = [(analyse, variant.of(sample, fits)) for variant in variants]
        n_jobs = n_jobs if isinstance(sample, Recording) else None  # else they go to the subjects
        found = run_all(_try, jobs, n_jobs, shows_progress(), "fit")
        rows = {}
        for name, outcome in given.items():
            window = fit.decomposition_.component(name).window
            for variant, own in zip([Variant("as given"), *variants], [given, *found], strict=True):
                if isinstance(own, str):
                    rows[name, variant.name] = {"note": own}
                elif name not in own:
                    rows[name, variant.name] = {"note": "The fit has no such component."}
                else:
                    rows[name, variant.name] = _row(variant, own[name], outcome, window)
        index = pd.MultiIndex.from_tuples(rows, names=["component", "variant"])
        table = pd.DataFrame(list(rows.values()), index)
        table = table.astype({"latency_held": "boolean", "effects_held": "boolean"})
        units = {label: row["unit"] for one in given.values() for label, row in one.effects.items()}
        table.attrs.update(summary=_summary(table, bool(units)), units=units)
        mne.utils.logger.info(table.attrs["summary"])
    return table


def plot_stability(table: pd.DataFrame, *, show: bool = True) -> "Figure":
    """Draw the mean latency and each effect of :func:`check_stability`, for every variant.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`check_stability` returned.
    show : bool
        Whether to show the figure on the screen.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row of panels for each component. Variants that did not hold are red.
    """
    from .._plots.common import finish
    from .._plots.stability import plot_variants

    if not isinstance(table, pd.DataFrame) or "summary" not in table.attrs:
        raise TypeError("table must be a result of check_stability.")
    return finish(plot_variants(table), show)


class _Outcome(NamedTuple):
    """What one variant gives for one component."""

    latencies: pd.Series  # by subject and trial
    flag: str
    effects: dict[str, pd.Series]  # rows of the comparison, by the label of their column


def _analyse(
    by: Any, quantities: list[str], participants: Any, sample: Sample
) -> tuple[dict[Subject, LatencyEstimator], dict[str, _Outcome]]:
    """Return each subject's fit, and each component's outcome."""
    answers = sample.ask(dict.fromkeys(sample.tables, _latencies), keep=True)
    fits = {subject: fit for subject, (fit, _) in answers.items()}
    outcomes = {}
    for name, latencies in pd.concat({s: table for s, (_, table) in answers.items()}).items():
        flag = ""  # a group holds up with some of its subjects flagged
        if isinstance(sample, Recording):
            flag = flag_of(fits[""].decomposition_, fits[""].decomposition_.component(name))
        outcomes[name] = _Outcome(latencies, flag, {})
    if by is not None:
        table = compare(sample, by, quantities, participants)
        for (name, quantity), row in table.iterrows():
            term = f"{row['term']}, " if table["term"].nunique() > 1 else ""
            outcomes[name].effects[f"{quantity}: {term}{row['contrast']}"] = row
    return fits, outcomes


def _try(analyse: Any, read: Any) -> dict[str, _Outcome] | str:
    """Analyse a variant without passing on its warnings, or say why it cannot be made."""
    try:
        with speaking("error"):
            return analyse(read())[1]
    except ValueError as error:
        return str(error)


def _latencies(readouts: list[Readout]) -> tuple[LatencyEstimator, pd.DataFrame]:
    """Return the fit, and the latencies of the clean trials; with a contrast, of its first ones."""
    fit = readouts[0].fit
    fitted, table = fit.estimator.decomposition_, pd.DataFrame(index=fit.trials.selection)
    for one in fitted.components:
        found = fitted.estimates[one.name]
        table[one.name] = one.peak + found.delay
    return fit.estimator, table[(fit.sides > 0) & np.logical_not(fitted.artifacts)]


def _row(variant: Variant, outcome: _Outcome, given: _Outcome, window: Window) -> dict[str, Any]:
    mean, before = (one.latencies.groupby(level=0).mean().mean() for one in (outcome, given))
    row = {"latency": mean, "agreement": _agreement(outcome.latencies, given.latencies)}
    held = True
    for label, effect in outcome.effects.items():
        row[label] = effect["difference"]
        row |= {f"{label}_{key}": effect[key] for key in ("ci_low", "ci_high", "p_value")}
        held &= _holds(effect, given.effects[label], variant.half is not None)
    is_near = abs(mean - before) <= _MAX_MOVE * (window.tmax - window.tmin)
    return row | dict(
        note=outcome.flag, latency_held=is_near and not outcome.flag, effects_held=held
    )


def _holds(effect: pd.Series, given: pd.Series, halved: bool) -> bool:
    """Say whether a variant's effect agrees with the given one, in size and in significance."""
    if np.isnan(given["difference"]):
        return True
    reach = max(one["ci_high"] - one["difference"] for one in (effect, given))
    is_near = abs(effect["difference"] - given["difference"]) <= reach
    if given["p_value"] < _ALPHA:
        return is_near and (halved or effect["p_value"] < _LOST_ALPHA)
    return is_near and (halved or effect["p_value"] > _NEW_ALPHA)


def _agreement(own: pd.Series, given: pd.Series) -> float:
    """Correlate within subjects. Fixed latencies give one, and unpaired trials NaN."""
    if not (given.index.is_unique or own.index.equals(given.index)):
        return np.nan
    pair = pd.concat([own, given], axis=1).dropna()
    pair -= pair.groupby(level=0).transform("mean")
    return pair.corr().iloc[0, 1] if pair.std().min() > 1e-9 else 1.0


def _summary(table: pd.DataFrame, has_effects: bool) -> str:
    parts, variants = [], table.index.get_level_values("variant")
    for what in ("latency", "effects") if has_effects else ("latency",):
        failed = variants[~table[f"{what}_held"].fillna(True)].unique()
        outcome = f"did not hold for {and_list(map(repr, failed))}" if len(failed) else "held"
        parts.append(f"the {what} {outcome}")
    n_refits = variants[table["latency_held"].notna()].nunique() - 1
    return f"In {n_refits} refits, {', and '.join(parts)}."
