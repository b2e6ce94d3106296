"""From options to settings that can be stored, and from those to an estimator."""

import ast
import inspect
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_trialvar

from .._estimators.base import TrialEstimator
from .._estimators.component import Component
from .._estimators.latency import LatencyEstimator
from .._statistics.subject.quantities import read_quantities
from ..io._names import absolute
from ..io._options import Options
from ..io._tables.joining import find_column
from ..io._trials import Prepared
from .parser import APPLY, ESTIMATORS

_SHORTCUTS = (
    "method tmin tmax max_shift polarity roi contrast name picks n_components correct_overlap"
).split()
_NEEDS = {"quantities": "compare", "participants": "group", "exclude": "group", "override": "group"}
_WORDS = {"none": None, "true": True, "false": False}
_TEXT_KEYS = "name", "locked_to", "by"  # where 300 or none is a name


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """All that decides a result, apart from the files. Every field survives a trip through JSON.

    A new field needs a default, which is what results written without it are taken to have had.
    """

    estimator: str = APPLY
    arguments: dict[str, Any] = field(default_factory=dict)
    components: list[dict[str, Any]] = field(default_factory=list)
    compare: str | None = None
    jitter_test: bool = False
    quantities: list[str] | None = None
    stability: bool = False
    figures: str | None = None
    exclude: list[str] = field(default_factory=list)
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The name of the result: --name, or else the estimator."""
        return str(self.arguments.get("name", self.estimator))

    def files(self) -> list[Path]:
        """List the files that arguments refer to with ``@``."""
        every = self.arguments, *self.components, *self.overrides.values()
        return [Path(one[key][1:]) for one in every for key in one if _is_file(key, one[key])]


def read_settings(args: Namespace) -> Settings:
    """Gather the options, and refuse those that do not go together."""
    given = vars(args)
    for option, needed in _NEEDS.items():
        if given.get(option) and not given[needed]:
            raise ValueError(f"--{option} has no meaning alone. Add --{needed}.")
    values = {one.name: given[one.name] for one in fields(Settings) if one.name in given}
    values["channel_types"] = dict(map(_split, args.channel_types))
    if values.get("baseline") == [None]:
        values["baseline"] = None
    values["arguments"] = {key: given[key] for key in _SHORTCUTS if given.get(key) is not None}
    if args.command == "fit":
        values |= _of_fit(args, values["arguments"])
    return Settings(**values)


def _of_fit(args: Namespace, arguments: dict[str, Any]) -> dict[str, Any]:
    """Read the settings that ``apply`` lacks; ``arguments`` gains those of --set."""
    kind = getattr(mne_trialvar, ESTIMATORS[args.estimator])
    for key in arguments.keys() & {"n_components", "polarity"}:
        arguments[key] = _parse_value(arguments[key])
    implied = {"components": args.component, "forward": args.forward}
    _check_keys(kind, [*arguments, *filter(implied.get, implied)])
    arguments |= _parse_arguments(args.set, kind)
    if "random_state" in inspect.signature(kind).parameters:
        arguments.setdefault("random_state", 0)
    is_tested = args.group or args.compare or args.jitter_test or args.stability
    if is_tested and not issubclass(kind, LatencyEstimator):
        raise ValueError(f"--group and the tests need latencies, which {kind.__name__} lacks.")
    overrides: dict[str, dict[str, Any]] = {}
    for subject, *pairs in args.override:
        overrides.setdefault(subject, {}).update(_parse_arguments(pairs, kind))
    components = []
    for name, *pairs in args.component:
        if "=" in name:
            raise ValueError(f"--component begins with {name!r}. Put the component's name first.")
        components.append({"name": name, **_parse_arguments(pairs, Component)})
    quantities = args.quantities and read_quantities(args.quantities)
    return dict(components=components, overrides=overrides, quantities=quantities)


def make_estimator(
    settings: Settings, forward: Path | None = None, trials: Prepared | None = None
) -> TrialEstimator:
    """Build the estimator, with the columns of times as these ``trials`` spell them."""
    arguments = load_files(settings.arguments)
    components = list(map(load_files, settings.components))
    described = arguments.keys() & {"n_components", "tmin", "tmax", "max_shift"}
    if trials and trials.rt and settings.estimator == "cwe" and not (components or described):
        components = [{"name": "stimulus"}, {"name": "response", "locked_to": trials.rt}]
    for one in components:
        if trials and (column := find_column(trials.epochs, one.get("locked_to", ""))):
            one["locked_to"] = column
    if components:
        arguments["components"] = [Component(**one) for one in components]
    if forward is not None:
        try:
            arguments["forward"] = mne.read_forward_solution(forward, verbose="error")
        except Exception as error:
            raise ValueError(f"{forward} is truncated, or no forward solution: {error}") from error
    return getattr(mne_trialvar, ESTIMATORS[settings.estimator])(**arguments)


def _check_keys(kind: type, keys: Iterable[str]) -> None:
    known = inspect.signature(kind).parameters
    for key in keys:
        if key not in known:
            raise ValueError(f"{kind.__name__} takes no {key}. It takes {', '.join(known)}.")


def _split(pair: str) -> tuple[str, str]:
    key, _, value = pair.partition("=")
    if not (key and value):
        raise ValueError(f"{pair!r} must be KEY=VALUE, without spaces.")
    return key, value


def _parse_arguments(pairs: Iterable[str], kind: type) -> dict[str, Any]:
    arguments = {}
    for key, text in map(_split, pairs):
        if _is_file(key := key.replace("-", "_"), text):
            arguments[key] = f"@{absolute(text[1:])}"
        else:
            arguments[key] = text if key in _TEXT_KEYS else _parse_value(text)
    _check_keys(kind, arguments)
    return arguments


def _parse_value(text: str) -> Any:
    """Read a Python literal, a word, or several with commas between them."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return list(map(_parse_value, text.split(","))) if "," in text else text
    return list(value) if isinstance(value, tuple | set) else value


def _is_file(key: str, value: Any) -> bool:
    return key not in _TEXT_KEYS and isinstance(value, str) and value.startswith("@")


def load_files(arguments: dict[str, Any]) -> dict[str, Any]:
    """Replace each ``@file`` among the arguments by what it holds."""
    return {
        key: _load(Path(value[1:])) if _is_file(key, value) else value
        for key, value in arguments.items()
    }


def _load(path: Path) -> Any:
    if path.suffix == ".npy":
        return np.load(path, allow_pickle=False)
    if path.suffix == ".label":
        return mne.read_label(path)
    if path.name.endswith((".fif", ".fif.gz")):
        evokeds = mne.read_evokeds(path)
        return evokeds[0] if len(evokeds) == 1 else evokeds
    raise ValueError(f"@{path} is none of a .npy array, a .label and an Evoked in a .fif file.")
