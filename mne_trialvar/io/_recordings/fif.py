"""What MNE does not tell of a FIF file: whether it is whole, and which file continues it."""

import gzip
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

# Tags, from the format's definition.
_FILE_ID, _BLOCK_START, _BLOCK_END = 100, 104, 105
_REF_ROLE, _REF_NUMBER, _REF_NAME = 115, 117, 118
_NEXT_FILE = 2
_HEADER = struct.Struct(">iiii")  # kind, type, size, position of the next tag


def is_fif(path: Path) -> bool:
    """Whether it is named as one."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def fif_parts(path: Path) -> list[Path]:
    """The file and those that continue it; the last may be missing."""
    parts = [path]
    while parts[-1].is_file() and (following := inspect_fif(parts[-1])[1]) not in (None, *parts):
        parts += filter(None, [following])
    return parts


def earlier_part(path: Path) -> Path | None:
    """The first file of a split recording that ``path`` continues."""
    name = re.sub(r"(?<=_split-)\d+", "01", path.name)
    for first in name, re.sub(r"-\d+(?=\.fif)", "", path.name):
        if first != path.name and path in fif_parts(path.with_name(first)):
            return path.with_name(first)
    return None


def inspect_fif(path: Path) -> tuple[bool, Path | None]:
    """Whether a file that begins as FIF ends before its blocks do, and the next part's path."""
    depth, role, following, begun = 0, 0, None, False
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with suppress(OSError, EOFError, zlib.error, struct.error), opener(path, "rb") as file:
        while True:
            kind, _, size, jump = _HEADER.unpack(file.read(_HEADER.size))
            if size < 0 or not (begun or kind == _FILE_ID):
                break
            end = file.tell() + size
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if kind == _REF_ROLE:
                (role,) = struct.unpack(">i", file.read(4))
            elif kind == _REF_NAME and role == _NEXT_FILE:
                following = path.parent / file.read(size).decode("latin-1")
            elif kind == _REF_NUMBER and role == _NEXT_FILE and following is None:
                (number,) = struct.unpack(">i", file.read(4))
                following = path.with_name(
                    re.sub(r"(-\d+)?(?=\.fif)", f"-{number}", path.name, count=1)
                )
            begun = True
            file.seek(max(jump, end))
    return depth > 0, following
