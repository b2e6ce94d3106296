"""From options to settings that can be stored, and from those to an estimator."""

import ast
import inspect
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_trialvar

from .._estimators.base import TrialEstimator
from .._estimators.component import Component
from .._estimators.latency import LatencyEstimator
from .._group.checks import check_estimator
from .._inference.recording import read_quantities
from .._storage.files import read_estimator
from ..io._names import absolute
from ..io._options import Options
from .defaults import ESTIMATORS

APPLY = "apply"  # in place of an estimator, if a saved fit is used
_SHORTCUTS = (
    "method tmin tmax max_shift polarity roi contrast name picks n_components correct_overlap"
).split()
_CHECKED = {"method", "n_components"}  # the arguments that a group may refuse
_WORDS = {"none": None, "true": True, "false": False}
_TEXT_KEYS = "name", "locked_to", "by"  # where 300 or none is a name


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """All that decides a result, apart from the files. Every field survives a trip through JSON.

    A new field needs a default, which is what results written without it are taken to have had.
    """

    estimator: str
    arguments: dict[str, Any]
    components: list[dict[str, Any]]
    compare: str | None = None
    jitter_test: bool = False
    quantities: list[str] | None = None
    stability: bool = False
    figures: str | None = None
    exclude: list[str] = field(default_factory=list)
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What the result is called."""
        return str(self.arguments.get("name", self.estimator))

    def files(self) -> Iterator[Path]:
        """The files that arguments refer to with ``@``."""
        for arguments in self.arguments, *self.components, *self.overrides.values():
            for key, value in arguments.items():
                if _is_file(key, value):
                    yield Path(value[1:])


def read_settings(args: Namespace) -> Settings:
    """Gather the options, and refuse those that the estimator does not take."""
    kind = getattr(mne_trialvar, ESTIMATORS[args.estimator])
    arguments = {key: getattr(args, key) for key in _SHORTCUTS if getattr(args, key) is not None}
    for key in arguments.keys() & {"n_components", "polarity"}:
        arguments[key] = _parse_value(arguments[key])
    general = _parse_arguments("--set", args.set)
    if twice := sorted(arguments.keys() & general.keys()):
        raise ValueError(f"{twice[0]} is given both by its own option and by --set. Drop one.")
    arguments |= general
    implied = {"components": args.component, "forward": args.forward}
    _check_keys(kind, [*arguments, *(key for key, given in implied.items() if given)])
    tested = args.compare is not None or args.jitter_test or args.stability
    if tested and not issubclass(kind, LatencyEstimator):
        raise ValueError(
            f"--stability, --compare and --jitter-test need latencies, which {kind.__name__} lacks."
        )
    if args.quantities and args.compare is None:
        raise ValueError("--quantities chooses the rows of --compare. Add that.")
    if (args.exclude or args.override) and not args.group:
        raise ValueError("--exclude and --override name the people of a group. Add --group.")
    overrides: dict[str, dict[str, Any]] = {}
    for subject, *pairs in args.override:
        overrides.setdefault(subject, {}).update(_parse_arguments("--override", pairs))
        _check_keys(kind, overrides[subject])
    if args.participants and not args.group:
        raise ValueError("--participants describes the people of a group. Add --group.")
    if args.group:
        check_estimator(kind(**{key: arguments[key] for key in arguments.keys() & _CHECKED}))
    components = []
    for name, *pairs in args.component:
        if "=" in name:
            raise ValueError(f"--component begins with {name!r}. Put the component's name first.")
        components.append({"name": name, **_parse_arguments("--component", pairs)})
        _check_keys(Component, components[-1])
    if "random_state" in inspect.signature(kind).parameters:
        arguments.setdefault("random_state", 0)
    settings = _with_trial_options(args, args.estimator, arguments, components)
    return replace(
        settings,
        compare=args.compare,
        jitter_test=args.jitter_test,
        quantities=args.quantities and read_quantities(args.quantities),
        stability=args.stability,
        figures=args.figures,
        exclude=args.exclude,
        overrides=overrides,
    )


def settings_to_apply(args: Namespace) -> Settings:
    """Those of the ``apply`` command, whose fit is read once here to refuse a bad one early."""
    read_fit(args.fit.resolve())
    return _with_trial_options(
        args, APPLY, {"name": args.name, "fit": f"@{args.fit.resolve()}"}, []
    )


def read_fit(path: Path) -> Any:
    """A saved fit, which each process reads once however many files it measures."""
    state = path.stat() if path.is_file() else None
    return _read_fit(path, state and (state.st_mtime_ns, state.st_size, state.st_ino))


@lru_cache(1)
def _read_fit(path: Path, state: Any) -> Any:
    return read_estimator(path)


def _with_trial_options(
    args: Namespace, estimator: str, arguments: dict[str, Any], components: list[dict[str, Any]]
) -> Settings:
    return Settings(
        estimator=estimator,
        arguments=arguments,
        components=components,
        events=args.event,
        responses=args.response,
        not_stimuli=args.not_stimulus,
        epoch=args.epoch,
        band=args.filter,
        channel_types=dict(_split("--channel-type", pair) for pair in args.channel_type),
        encoding=args.encoding,
        decimal=args.decimal,
    )


def make_estimator(
    settings: Settings, forward: Path | None, rt: str | None, column: Callable[[str], str]
) -> TrialEstimator:
    """Build the estimator. ``column`` maps a name to its spelling in the metadata."""
    arguments = load_files(settings.arguments)
    components = [load_files(component) for component in settings.components]
    described = arguments.keys() & {"n_components", "tmin", "tmax", "max_shift"}
    if settings.estimator == "cwe" and rt and not components and not described:
        components = [{"name": "stimulus"}, {"name": "response", "locked_to": rt}]
    for component in components:
        if "locked_to" in component:
            component["locked_to"] = column(component["locked_to"])
    if components:
        arguments["components"] = [Component(**component) for component in components]
    if forward is not None:
        try:
            arguments["forward"] = mne.read_forward_solution(forward, verbose="error")
        except Exception as error:
            raise ValueError(f"{forward} is truncated, or no forward solution: {error}") from error
    return getattr(mne_trialvar, ESTIMATORS[settings.estimator])(**arguments)


def _check_keys(kind: type, keys: Iterable[str]) -> None:
    known = [key for key in inspect.signature(kind).parameters if key not in ("info", "epoch_tmin")]
    for key in keys:
        if key not in known:
            raise ValueError(f"{kind.__name__} takes no {key}. It takes {', '.join(known)}.")


def _split(option: str, pair: str) -> tuple[str, str]:
    key, equals, value = pair.partition("=")
    if not (key and equals and value):
        raise ValueError(f"{option} takes KEY=VALUE, without spaces, but got {pair!r}.")
    return key, value


def _parse_arguments(option: str, pairs: Iterable[str]) -> dict[str, Any]:
    arguments = {}
    for pair in pairs:
        key, text = _split(option, pair)
        key = key.replace("-", "_")
        value = text if key in _TEXT_KEYS or text.startswith("@") else _parse_value(text)
        if _is_file(key, value):
            if not (path := absolute(value[1:])).is_file():
                raise FileNotFoundError(f"{option} {pair}: there is no file {path}.")
            value = f"@{path}"
        arguments[key] = value
    return arguments


def _parse_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return [_parse_value(part) for part in text.split(",")] if "," in text else text
    return list(value) if isinstance(value, tuple | set) else value


def _is_file(key: str, value: Any) -> bool:
    return key not in _TEXT_KEYS and isinstance(value, str) and value.startswith("@")


def load_files(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with what each ``@file`` holds in its place."""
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
