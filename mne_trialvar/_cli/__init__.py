"""The ``mne-trialvar`` command."""

import signal
import sys
from collections.abc import Sequence

from .demo import run_demo
from .messages import explain, say
from .parser import make_parser
from .settings import read_settings
from .study import run_study


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 on failure, 2 on misuse, 130 if interrupted."""
    args = make_parser().parse_args(argv)
    # Batch systems stop a job with SIGTERM; as Ctrl-C, it lets unfinished files be removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if args.command == "demo":
            return run_demo(args.out, args.overwrite)
        return run_study(args, read_settings(args))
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
