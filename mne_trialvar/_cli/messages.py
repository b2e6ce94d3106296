"""What the command says."""

import sys
from typing import TextIO


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line in characters that the terminal can show."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    shown = "".join(c if c.isprintable() else " " for c in text)
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
