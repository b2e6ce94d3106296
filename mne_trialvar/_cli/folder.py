"""The folder of results: which names are free, and moving whole results in."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from filelock import FileLock

from ..io._names import shortest_labels, slug
from ..io._tables.joining import free_name
from .provenance import (
    SIDECAR,
    Record,
    difference,
    name_of,
    read_sidecar,
    read_sidecars,
    write_json,
)

STUDY = "study"  # the label of the combined table
GROUP = "group"  # and of a group's result

_ENDINGS = (
    r"_((trials|measures)\.(json|tsv)|(subjects|effects|conventional|cells|jitter|stability)\.tsv"
    r"|(cells_)?ave\.fif|(denoised_)?epo(-\d+)?\.fif|fit-trialvar\.h5|report\.html"
    r"|map-[a-z]+\.(stc|h5)|dipole\.dip|fig-[\w-]+\.(pdf|svg))"
)


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """Make a hidden folder inside ``out``, so that renaming a file out of it is atomic."""
    created = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(prefix=".unfinished-", dir=out, ignore_cleanup_errors=True) as name:
            yield Path(name)
    finally:
        if created:
            with suppress(OSError):  # it holds results
                out.rmdir()


def locked(out: Path) -> FileLock:
    """Keep other runs from changing the folder's results for a moment."""
    return FileLock(out / ".lock")


def choose_labels(paths: Sequence[Path], out: Path, name: str) -> list[str]:
    """Give each input a label of its own, and the one it had if ``out`` holds its result."""
    labels = {}
    taken = [STUDY, GROUP]
    tag = f"_{slug(name)}"
    for prefix, sidecar in read_sidecars(out).items():
        label = prefix[: -len(tag)]
        source = _source(sidecar)
        if prefix.casefold().endswith(tag.casefold()) and (source or name_of(sidecar) != name):
            taken.append(label)
            if name_of(sidecar) == name:
                labels[source] = label
    for path, label in zip(paths, shortest_labels(paths, taken), strict=True):
        taken.append(labels.setdefault(str(path), free_name(label, taken)))
    return [labels[str(path)] for path in paths]


def earlier_result(prefix: Path, record: Record, overwrite: bool) -> Record:
    """Return the sidecar of the result in this place, and refuse what must not be replaced."""
    out = prefix.parent
    results = read_sidecars(out)
    earlier = read_sidecar(prefix)
    listed = {file for name, one in results.items() for file in (name + SIDECAR, *one["outputs"])}
    inputs = {Path(file["path"]).resolve() for file in record.get("files", [])}
    if foreign := [
        file.name
        for file in sorted(out.iterdir())
        if re.fullmatch(re.escape(prefix.name) + _ENDINGS, file.name)
        and (file.name not in listed or file.is_dir() or file in inputs)
    ]:
        raise FileExistsError(
            f"{', '.join(foreign)} in {out} exists, and is a folder, an input or no part of a "
            "known result, so it is never replaced. Move it away, or choose another --out."
        )
    # Another run may have taken this place for another input since it was chosen.
    is_own = name_of(earlier) == name_of(record) and _source(earlier) in (None, record.get("input"))
    if earlier and not (overwrite and is_own) and (what := difference(earlier, record)):
        raise FileExistsError(
            f"{prefix}_* holds a result of {what}. Pass --overwrite, or choose another --out."
        )
    return earlier


def publish(staged: Path, prefix: Path, overwrite: bool) -> None:
    """Move a finished result to ``prefix``; without ``overwrite``, only the files that it lacks.

    An old sidecar leaves last and a new one arrives first, so that it describes all that is there
    whenever this is killed. The caller holds the lock.
    """
    out = prefix.parent
    sidecar = prefix.name + SIDECAR
    new = read_sidecar(staged)
    old = earlier_result(prefix, new, overwrite)
    coming = [sidecar, *new["outputs"]]
    moves = []
    if old and overwrite:
        aside = Path(mkdtemp(dir=staged.parent))
        present = {file.name for file in out.iterdir() if file.is_file()}
        moves = [
            (out / name, aside / name) for name in (*old["outputs"], sidecar) if name in present
        ]
    elif old:
        coming = [name for name in coming if not (out / name).exists()]
        # A report holds its date, and so gets another checksum.
        sums = old.get("checksums", {}) | {name: new["checksums"][name] for name in coming}
        if sums != old.get("checksums", {}):
            write_json(staged.with_name(sidecar), old | {"checksums": sums})
            staged.with_name(sidecar).replace(out / sidecar)
    _move_all(moves + [(staged.with_name(name), out / name) for name in coming])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename every file, or none: a spreadsheet may hold one open, or the user interrupt."""
    done = []
    try:
        for source, target in moves:
            if target.exists():
                raise FileExistsError(f"{target} belongs to another result. Choose another --name.")
            done.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            if target.exists():
                target.replace(source)
        raise


def _source(sidecar: Record) -> str | None:
    """Return a result's input, unless that was moved; then it is known again by its checksum."""
    return source if (source := sidecar.get("input")) and Path(source).exists() else None
