"""The folder of results: moving whole files in, one run at a time."""

import os
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from .labels import name_of
from .messages import say
from .provenance import same_result
from .results import SIDECAR, is_part_of, read_sidecar, read_sidecars, write_sidecar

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
    its files. So whenever this is killed, the sidecar describes all that is there. If a step fails,
    as when a spreadsheet holds a file open, the old result is put back.
    """
    files = sorted(staged.iterdir(), key=lambda file: not file.name.endswith(SIDECAR))
    sidecar, leaving = out / files[0].name, []
    present = [out / file.name for file in files if (out / file.name).exists()]
    old, new = read_sidecar(sidecar) or {}, read_sidecar(files[0]) or {}
    if present:
        _require_own(out, sidecar.name, [file.name for file in present], new)
    if replace:
        listed = (out / Path(name).name for name in old.get("outputs", []))
        leaving = sorted({*present, *filter(Path.exists, listed)}, key=lambda f: (f == sidecar, f))
    elif same_result(old, new, exactly=not resume):  # another run may have just written it
        files = [file for file in files if out / file.name not in present]
        sums = old.get("checksums", {})
        restored = {file.name: new["checksums"][file.name] for file in files if file.name in sums}
        if not restored.items() <= sums.items():  # a report holds its date
            sums |= restored
            write_sidecar(staged / sidecar.name, old)
            (staged / sidecar.name).replace(sidecar)
    elif present:
        raise FileExistsError(f"{present[0]} exists. Pass --overwrite, or choose another --out.")
    aside = Path(mkdtemp(dir=staged))
    _move_all([(f, aside / f.name) for f in leaving] + [(f, out / f.name) for f in files])
    _warn_of_strays(out, sidecar.name.removesuffix(SIDECAR))


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename every file, or none."""
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except OSError as error:
        for source, target in reversed(done):
            target.replace(source)
        raise OSError(
            f"{moves[len(done)][0].name} cannot be replaced ({error.strerror or error}), so the "
            "folder is left as it was. Close any program that has it open, and run again."
        ) from error


def _warn_of_strays(out: Path, prefix: str) -> None:
    """Files that only a lost sidecar listed look like part of the new result."""
    named = {file.name for file in out.iterdir() if is_part_of(file.name, prefix)}
    for name, sidecar in read_sidecars(out).items():
        named -= {name, *sidecar["outputs"]}
    if named:
        text = f"{', '.join(sorted(named))} in {out} is no part of this result. Move or delete it."
        say(f"warning: {text}", sys.stderr)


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
