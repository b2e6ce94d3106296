"""Whether a finding outlasts the choices that a reviewer would make differently."""

from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from sklearn.base import clone

from .._decomposition.flags import flag_of
from .._estimators.latency import LatencyEstimator
from .._group.estimator import GroupEstimator
from .._group.study import load
from .._input.conditions import EVENT_TYPE, table_of
from .._input.messages import Verbose, shows_progress, speaking
from .._input.trials import read_trials
from .._input.words import and_list
from .._numerics.parallel import run_all
from .calls import analysing
from .conditions import compare_conditions, compare_recording, read_design
from .subject.evidence import gather_evidence, read_for
from .subject.recording import MIN_TRIALS, read_quantities
from .variants import AS_GIVEN, Variant, variants_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEAR = 0.125  # share of the window by which a mean latency may move: as far as the window does
_LEVEL, _LOST, _GAINED = 0.05, 0.1, 0.005  # p-values of a finding, and of one that is lost or new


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
    """Fit again with other reasonable settings, and say whether the latency and effects held.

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
        Processes over which to spread the fits, or people. The result does not depend on it.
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
    wanted, is_group = read_quantities(quantities), isinstance(estimator, GroupEstimator)
    with analysing(estimator, participants, verbose):
        if is_group:
            epochs = estimator._study(epochs)
            overrides = {s: own for s, own in (estimator.overrides or {}).items() if s in epochs}
            estimator = clone(estimator).set_params(
                n_jobs=n_jobs or estimator.n_jobs, exclude=None, overrides=overrides
            )
        if is_group:
            trials = read_trials(load(next(iter(epochs.values()))))
        else:
            trials = read_for(estimator, epochs)
        counts = table_of(trials)[EVENT_TYPE].value_counts()
        if by is None and len(counts) > 1 and counts.min() >= MIN_TRIALS:
            by = EVENT_TYPE
        run = partial(_run, estimator, epochs, by, wanted, participants)
        first, fits = run({}, Variant(AS_GIVEN))
        run, fit = partial(run, fits), next(iter(fits.values()))
        variants = variants_of(fit, trials)
        jobs = [(run, variant) for variant in variants]
        others = run_all(_tried, jobs, None if is_group else n_jobs, shows_progress(), "fit")
        outcomes = dict(zip([Variant(AS_GIVEN), *variants], [first, *others], strict=True))
        table = _table(outcomes, fit)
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


Outcome = tuple[pd.DataFrame, pd.DataFrame | None, dict[str, str]]  # latencies, effects and flags
Fits = dict[Any, LatencyEstimator]  # by subject


def _run(
    estimator: Any,
    epochs: Any,
    by: Any,
    wanted: list[str],
    participants: Any,
    given: Fits,
    variant: Variant,
) -> tuple[Outcome, Fits]:
    """One variant of the ``given`` fits, and its own."""
    if isinstance(estimator, GroupEstimator):
        study = {
            name: partial(_loaded, variant, runs, given.get(name)) for name, runs in epochs.items()
        }
        group = clone(estimator).set_params(estimator=variant.settings_of(estimator.estimator))
        fits = group.fit(study).estimators_
        effects = None
        if by is not None:
            effects = compare_conditions(
                group, study, by, quantities=wanted, participants=participants
            )
        latencies = pd.concat({name: _latencies(fit) for name, fit in fits.items()})
        return (latencies, effects, dict.fromkeys(group.evokeds_, "")), fits
    fit, epochs = variant.settings_of(estimator), variant.trials_of(epochs, given.get(""))
    trials, effects = read_for(fit, epochs), None
    design = None if by is None else read_design(trials, by)
    evidence = gather_evidence(fit, epochs, trials)
    fit = evidence.estimator
    if design is not None:
        effects = compare_recording(evidence, design, wanted)
    flags = {one.name: flag_of(fit.decomposition_, one) for one in fit.decomposition_.components}
    return (pd.concat({"": _latencies(fit)}), effects, flags), {"": fit}


def _loaded(variant: Variant, runs: Any, fit: LatencyEstimator | None) -> Any:
    return variant.trials_of(load(runs), fit)


def _tried(run: Any, variant: Variant) -> Outcome | str:
    """A variant's warnings are not passed on, and an error is returned."""
    try:
        with speaking("error"):
            return run(variant)[0]
    except ValueError as error:
        return str(error)


def _latencies(fit: LatencyEstimator) -> pd.DataFrame:
    """Of the clean trials; with a contrast, of its first selection."""
    table = pd.DataFrame({name: fit.metadata_[f"{name}_latency"] for name in fit.evokeds_})
    counts = ~fit.artifacts_.to_numpy()
    if (contrast := fit.decomposition_.contrast) is not None:
        counts = counts & (contrast.sides[fit._rows] > 0)
    return table[counts]


def _table(found: dict[Variant, Outcome | str], fit: LatencyEstimator) -> pd.DataFrame:
    given, rows, units = found[Variant(AS_GIVEN)], {}, {}
    assert not isinstance(given, str)
    for component in fit.decomposition_.components:
        name, window = component.name, component.window
        for variant, outcome in found.items():
            if isinstance(outcome, str) or name not in outcome[0]:
                note = outcome if isinstance(outcome, str) else "The fit has no such component."
                rows[name, variant.name] = {
                    "note": note,
                    "latency_held": pd.NA,
                    "effects_held": pd.NA,
                }
                continue
            own, base = (one[0][name].groupby(level=0).mean().mean() for one in (outcome, given))
            row = {"latency": own, "agreement": _agreement(outcome[0][name], given[0][name])}
            held = True
            for label, effect in _effects(outcome[1], name).items():
                row[label], units[label] = effect["difference"], effect["unit"]
                row |= {f"{label}_{key}": effect[key] for key in ("ci_low", "ci_high", "p_value")}
                held &= _holds(effect, _effects(given[1], name)[label], variant.half is not None)
            is_near = abs(own - base) <= _NEAR * (window.tmax - window.tmin)
            row |= {"note": outcome[2][name], "latency_held": is_near and not outcome[2][name]}
            rows[name, variant.name] = row | {"effects_held": held}
    index = pd.MultiIndex.from_tuples(list(rows), names=["component", "variant"])
    table = pd.DataFrame(list(rows.values()), index)
    table = table.astype(dict.fromkeys(["latency_held", "effects_held"], "boolean"))
    table.attrs.update(summary=_summary(table, bool(units)), units=units)
    return table


def _effects(table: pd.DataFrame | None, name: str) -> dict[str, pd.Series]:
    """By label, a component's effects that could be estimated."""
    rows = [] if table is None else [(q, row) for (c, q), row in table.iterrows() if c == name]
    several = len({row["term"] for _, row in rows}) > 1
    return {
        f"{quantity}: " + f"{row['term']}, " * several + row["contrast"]: row
        for quantity, row in rows
    }


def _holds(effect: pd.Series, given: pd.Series, halved: bool) -> bool:
    if np.isnan(given["difference"]):
        return True
    reach = max(one["ci_high"] - one["difference"] for one in (effect, given))
    if not abs(effect["difference"] - given["difference"]) <= reach:
        return False
    if given["p_value"] < _LEVEL:
        return bool(halved or effect["p_value"] < _LOST)
    return bool(halved or effect["p_value"] > _GAINED)


def _agreement(own: pd.Series, given: pd.Series) -> float:
    """Within people. One where the latencies are given; NaN where trials cannot be paired."""
    if not (own.index.is_unique and given.index.is_unique):
        pair = (
            pd.DataFrame({0: own.to_numpy(), 1: given.to_numpy()}, own.index)
            if len(own) == len(given)
            else None
        )
    else:
        pair = pd.concat([own, given], axis=1, keys=[0, 1]).dropna()
    if pair is None:
        return np.nan
    pair -= pair.groupby(level=0).transform("mean")
    return float(pair[0].corr(pair[1])) if pair.std().min() > 1e-9 else 1.0


def _summary(table: pd.DataFrame, has_effects: bool) -> str:
    parts, variants = [], table.index.get_level_values("variant")
    tried = variants[table["latency_held"].notna() & (variants != AS_GIVEN)].nunique()
    for what in ["latency", "effects"][: 1 + has_effects]:
        failed = variants[~table[f"{what}_held"].fillna(True)].unique()
        outcome = f"did not hold for {and_list(map(repr, failed))}" if len(failed) else "held"
        parts.append(f"the {what} {outcome}")
    return f"In {tried} refits, {', and '.join(parts)}."
