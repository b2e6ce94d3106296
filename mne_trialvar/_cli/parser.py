"""The commands and their options. No library is imported, so that --help answers at once."""

import argparse
import math
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from ..io._options import DEFAULT_BAND, DEFAULT_EPOCH

ESTIMATORS = {
    "trivial": "TriViAL",
    "cwe": "CommonWaveformEstimator",
    "swale": "SWALE",
    "weighted": "WeightedAverager",
    "erpsub": "ERPSUB",
}
APPLY = "apply"  # the command, and what stands for the estimator in its settings
_REPEATED: dict[str, Any] = dict(action="append", default=[])  # argparse copies the list


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def path(text: str) -> Path:
    """Read a path and expand ``~``, which shells leave alone after = and within quotes."""
    return Path(os.path.expanduser(text))


def number(text: str) -> float:
    """Read a finite number; argparse shows this function's name in its error."""
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def edge(text: str) -> float | None:
    """Read a number, or None for 'none'."""
    return None if text.lower() == "none" else number(text)


def frequency(text: str) -> float | None:
    """Read a filter's edge, which is open for 'none' and for 0."""
    return edge(text) or None


def make_parser() -> argparse.ArgumentParser:
    """Build the parser of ``mne-trialvar``."""
    parser = _Parser(
        prog="mne-trialvar", description="Single-trial latency and amplitude of M/EEG responses."
    )
    parser.add_argument("--version", action="version", version=version("mne-trialvar"))
    parser.set_defaults(scheduler=None, quiet=False, forward=[], group=False)
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, about: str, **texts: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=about, description=about, allow_abbrev=False, **texts
        )
        command.add_argument("--overwrite", action="store_true", help="replace earlier results")
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        return command

    demo = add_command(
        "demo", "Fit simulated EEG, print the error against the known truth and write the report."
    )
    demo.add_argument(
        "--out", type=path, default="trialvar-demo", metavar="DIR", help="default: %(default)s"
    )

    fit = add_command(
        "fit",
        "Fit Epochs or Raw files; write the Evoked, Epochs, per-trial table and report.",
        usage="%(prog)s FILE [FILE ...] --out DIR [options]",
        epilog="Times are in seconds. Example: mne-trialvar fit sub-01_epo.fif --out results "
        "--tmin 0.2 --tmax 0.7 --max-shift 0.15 --name p3",
    )
    fit.add_argument("--out", type=path, required=True, metavar="DIR", help="folder of results")
    _add_estimator_options(fit)
    _add_study_options(fit)
    _add_input_options(fit)

    apply = add_command(
        APPLY,
        "Measure new trials with a saved fit; write their Epochs, per-trial table and report.",
        usage="%(prog)s FIT FILE [FILE ...] [options]",
        epilog="Raw is cut and filtered as the fitted trials were, unless you say otherwise.",
    )
    apply.add_argument("fit", type=path, metavar="FIT", help="a saved fit: *-trialvar.h5")
    apply.add_argument("--out", type=path, metavar="DIR", help="default: the folder of FIT")
    apply.add_argument("--name", default="applied", help="names the files; default: %(default)s")
    _add_input_options(apply)
    return parser


def _add_study_options(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("group").add_argument
    add(
        "--group", action="store_true", help="fit all files as one study, with subjects as the unit"
    )
    add(
        "--participants",
        type=path,
        metavar="FILE",
        help="participants.tsv, or any table of the subjects, whose columns --compare may use",
    )
    add(
        "--exclude",
        nargs="+",
        action="extend",
        default=[],
        metavar="SUBJECT",
        help="subjects to leave out",
    )
    add(
        "--override",
        nargs="+",
        metavar=("SUBJECT", "KEY=VALUE"),
        help="one subject's own settings, such as: sub-09 tmin=0.5 tmax=0.8 (repeatable)",
        **_REPEATED,
    )
    add = fit.add_argument_group("statistics").add_argument
    add(
        "--compare",
        metavar="FORMULA",
        help="effects on latency, jitter and amplitude of a column, of event_type, or of a formula "
        "such as 'load * cue + rt'; also writes each condition's measures",
    )
    add("--jitter-test", action="store_true", help="measure and test the jitter of the latencies")
    add(
        "--quantities",
        nargs="+",
        metavar="NAME",
        help="of --compare: latency jitter amplitude gain onset width window_mean area_latency",
    )
    add("--stability", action="store_true", help="fit again with other settings, and say what held")
    add("--figures", choices=("pdf", "svg"), help="also write each figure of the report as a file")


def _add_estimator_options(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("estimator").add_argument
    add(
        "--estimator",
        type=str.lower,
        choices=ESTIMATORS,
        default="trivial",
        help="default: trivial",
    )
    add("--method", choices=("extended", "published"), help="default: extended")
    add("--tmin", type=number, metavar="S", help="start of the response at its average latency")
    add("--tmax", type=number, metavar="S", help="end of the response at its average latency")
    add("--max-shift", type=number, metavar="S", help="how far a trial may lie from the average")
    add(
        "--polarity", choices=("pos", "neg", "1", "-1"), help="sign of the deflection that is meant"
    )
    add("--roi", nargs="+", metavar="CHANNEL", help="channels at whose mean it is seen and read")
    add(
        "--contrast",
        nargs=2,
        metavar=("FIRST", "SECOND"),
        help="events, tags or queries: it is the deflection in the first less the second",
    )
    add(
        "--correct-overlap",
        action=argparse.BooleanOptionalAction,
        help="model the responses to neighbouring events (default: where they overlap)",
    )
    add("--name", help="names the component, its columns and the files")
    add("--picks", nargs="+", metavar="CHANNEL", help="channels, or types, that drive the estimate")
    add("--n-components", metavar="N", help="a number, or auto")
    add(
        "--component",
        nargs="+",
        metavar=("NAME", "KEY=VALUE"),
        help="one Component of cwe, such as: motor tmin=-0.25 tmax=0.2 locked_to=rt (repeatable)",
        **_REPEATED,
    )
    add(
        "--forward",
        metavar="FILE",
        help="forward solution for trivial to scan; placeholders as for --metadata",
        **_REPEATED,
    )
    add(
        "--set",
        metavar="KEY=VALUE",
        help="any argument of the estimator, as a Python literal, a word, or @FILE for a .npy "
        "array, a .label or an Evoked (repeatable)",
        **_REPEATED,
    )


def _add_input_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="Epochs, Raw or a BIDS root")
    add = command.add_argument_group("trials").add_argument
    add(
        "--event",
        dest="events",
        metavar="NAME",
        help="event, tag or trigger code at time zero; in Epochs, the trials to keep (repeatable)",
        **_REPEATED,
    )
    add(
        "--response",
        dest="responses",
        metavar="NAME",
        help="event whose time in each trial becomes column rt (repeatable), or a column",
        **_REPEATED,
    )
    add(
        "--not-stimulus",
        dest="not_stimuli",
        metavar="NAME",
        help="event that may come between a stimulus and its response (repeatable)",
        **_REPEATED,
    )
    add(
        "--epoch",
        nargs=2,
        type=number,
        metavar=("START", "END"),
        help=f"span of a trial; default for Raw: {DEFAULT_EPOCH}, or more if the window needs it",
    )
    add(
        "--filter",
        dest="band",
        nargs=2,
        type=frequency,
        metavar=("LOW", "HIGH"),
        help="pass band in Hz, each edge or 'none'; default for Raw that is not yet filtered: "
        f"{DEFAULT_BAND}, or wider if the window needs it",
    )
    add(
        "--baseline",
        nargs="+",
        type=edge,
        default=argparse.SUPPRESS,
        metavar="S",
        help="start and end of the stretch whose mean is subtracted, each a time or 'none' for the "
        "trial's edge, or one 'none' for no baseline; default for Raw: all before time zero and "
        "before the window",
    )
    add(
        "--channel-type",
        dest="channel_types",
        metavar="CHANNEL=TYPE",
        help="set a type; by default EOG, EXG, GSR and the like are not EEG (repeatable)",
        **_REPEATED,
    )

    add = command.add_argument_group("behavioural table").add_argument
    add(
        "--metadata",
        metavar="FILE",
        help="CSV, TSV or .xlsx with a row for each trial; for many inputs give it once for each, "
        "or use {folder}, {stem} or {subject} in the path",
        **_REPEATED,
    )
    add("--encoding", help="of the table, if it is neither Unicode nor Windows-1252")
    add("--decimal", choices=("point", "comma"), help="decimal mark, if the table leaves it open")

    add = command.add_argument_group("many files").add_argument
    add(
        "--n-jobs",
        type=int,
        default=1,
        metavar="N",
        help="files fitted at once, or of one file the estimator's n_jobs; -1 for all cores",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--quiet", action="store_true", help="print only warnings and errors")
