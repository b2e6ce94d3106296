"""The ``mne-trialvar`` command."""

import signal
import sys
from argparse import Namespace
from collections.abc import Sequence

from ..io._messages import explain, say
from .parser import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 on failure, 2 on misuse, 130 if interrupted."""
    args = make_parser().parse_args(argv)
    # Batch systems stop a job with SIGTERM; as Ctrl-C, it lets unfinished files be removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(args)
    except KeyboardInterrupt:
        say("interrupted: finished results are kept; run the command again to go on.", sys.stderr)
        return 130
    except Exception as error:
        if args.traceback:
            raise
        say(f"error: {explain(error)}", sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(args: Namespace) -> int:
    """Import the libraries only now, so that --help and misuse answer at once, and run."""
    from .applying import settings_to_apply
    from .settings import Settings, read_settings
    from .study import run_study

    try:
        settings = Settings() if args.command == "demo" else read_settings(args)
    except ValueError as error:
        say(f"error: {error}", sys.stderr)
        return 2
    if args.command == "apply":
        args.out = args.out or args.fit.parent
        settings = settings_to_apply(args.fit, settings)
    if args.scheduler:
        args.n_jobs = -1
    return run_study(args, settings)
