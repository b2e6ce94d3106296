"""What the command says."""

import sys
from typing import TextIO

from tqdm import tqdm


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line above the progress bar, in characters that the terminal can show."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    shown = "".join(c if c.isprintable() else " " for c in text)
    tqdm.write(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream)
