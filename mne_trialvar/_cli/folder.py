"""The folder of results: moving whole files in, one run at a time."""

import os
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from .labels import name_of
from .provenance import same_result
from .results import SIDECAR, read_sidecar, read_sidecars

_PATIENCE = 120  # seconds to wait for a lock that the system does not free by itself


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A hidden folder inside ``out``, so that renaming a file out of it is one atomic step."""
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out {out} is a file. Name a folder.")
    created = not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        stage = TemporaryDirectory(prefix=".unfinished-", dir=out, ignore_cleanup_errors=True)
    except OSError as error:
        raise OSError(
            f"--out {out} cannot be written: {error.strerror}. Choose another."
        ) from error
    try:
        with stage as name:
            yield Path(name)
    finally:
        if created:
            with suppress(OSError):  # it holds results
                out.rmdir()


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Keep other runs from changing the folder's results for a moment."""
    with ExitStack() as stack:
        if not _lock_by_system(out, stack):
            marker, deadline = out / ".lock", time.monotonic() + _PATIENCE
            while True:
                with suppress(FileExistsError):
                    marker.mkdir()
                    break
                if time.monotonic() > deadline:
                    raise TimeoutError(f"Another run holds {marker}. If there is none, delete it.")
                time.sleep(0.1)
            stack.callback(marker.rmdir)
        yield


def _lock_by_system(out: Path, stack: ExitStack) -> bool:
    """Such a lock ends with its process. Windows and some network drives have none for folders."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            stack.callback(os.close, handle := os.open(out, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX)
            return True
    return False


def publish(staged: Path, out: Path, replace: bool, resume: bool = False) -> None:
    """Move a finished result into ``out``. With ``resume``, only the files that it lacks.

    An old result's sidecar is replaced only once its files are gone, and a new one arrives before
    its files. So whenever this is interrupted, the sidecar describes all that is there.
    """
    files = sorted(staged.iterdir(), key=lambda file: not file.name.endswith(SIDECAR))
    present = [out / file.name for file in files if (out / file.name).exists()]
    old, new = read_sidecar(out / files[0].name) or {}, read_sidecar(files[0]) or {}
    if present:
        _require_own(out, files[0].name, [file.name for file in present], new)
    if replace:
        listed = (out / Path(name).name for name in old.get("outputs", []))
        for file in {*present, *listed} - {out / files[0].name}:
            file.unlink(missing_ok=True)
    elif same_result(old, new, exactly=not resume):  # another run may have just written it
        files = [file for file in files if out / file.name not in present]
    elif present:
        raise FileExistsError(f"{present[0]} exists. Pass --overwrite, or choose another --out.")
    for file in files:
        file.replace(out / file.name)


def _require_own(out: Path, sidecar: str, names: Collection[str], new: dict) -> None:
    """--overwrite replaces a result, but never that of another input or another --name."""
    for file, other in read_sidecars(out).items():
        source = other.get("input")
        moved = source is None or not Path(source).exists()
        is_own = name_of(other) == name_of(new) and (moved or source == new.get("input"))
        if not (file == sidecar and is_own) and not {file, *other["outputs"]}.isdisjoint(names):
            raise FileExistsError(
                f"{out / file} describes another result with files of the same names. Run the "
                "command again, or choose another --name or --out."
            )
