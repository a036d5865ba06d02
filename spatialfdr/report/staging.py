"""Files are made out of sight, then moved into place all together or not at all."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from spatialfdr.errors import InputError
from spatialfdr.paths import expanded


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """An empty folder on the file system of `target`, so that a move from it is a rename."""
    with tempfile.TemporaryDirectory(
        prefix=".spatialfdr-", dir=nearest_existing(target), ignore_cleanup_errors=True
    ) as private:
        # Unlike the temporary folder, one made inside it has the usual permissions.
        scratch = Path(private, "new")
        scratch.mkdir()
        yield scratch


class SpareFolder(str):
    """A place for a checkpoint that the user did not ask for. A run may leave it unused."""


@contextmanager
def spare_folder(output: str) -> Iterator[SpareFolder]:
    """The same for each run to `output`. It is removed once one of them has finished."""
    target = expanded(output).resolve()
    # A run may have been killed before the output folder was made, or after.
    name = f".spatialfdr-unfinished-{target.name[:50]}"
    left = [place / name for place in (target, target.parent) if (place / name).is_dir()]
    folder = left[0] if left else nearest_existing(target) / name
    try:
        yield SpareFolder(folder)
    except BaseException:
        _remove_if_empty(folder)
        raise
    shutil.rmtree(folder, ignore_errors=True)


def move_in(scratch: Path, target: Path, new: Sequence[str], old: Sequence[str]) -> None:
    """Take the `old` files out of `target` and put the `new` ones in. Any failure undoes it."""
    if not target.exists():
        _rename_all([(scratch, target)])
        return
    # Outside the scratch folder, so that the old files survive even an undo that fails.
    aside = Path(tempfile.mkdtemp(prefix=".spatialfdr-earlier-", dir=target))
    moves = [(target / name, aside / name) for name in old]
    try:
        _rename_all(moves + [(scratch / name, target / name) for name in new])
    except BaseException:
        _remove_if_empty(aside)
        raise
    shutil.rmtree(aside, ignore_errors=True)
    for name in old:
        for parent in Path(name).parents[:-1]:
            _remove_if_empty(target / parent)


def _rename_all(moves: Sequence[tuple[Path, Path]]) -> None:
    # Each undo is noted before its step, because Ctrl-C can fall between any two lines.
    undo: list[Callable[[], None]] = []
    try:
        for source, destination in moves:
            for parent in reversed([path for path in destination.parents if not path.exists()]):
                undo.append(partial(_remove_if_empty, parent))
                parent.mkdir(exist_ok=True)
            if os.path.lexists(destination):
                raise InputError(f"{destination} appeared during the run. Use another folder.")
            undo.append(partial(_move_back, source, destination))
            source.rename(destination)
    except BaseException:
        for step in reversed(undo):
            step()
        raise


def _move_back(source: Path, destination: Path) -> None:
    if not os.path.lexists(source):
        with suppress(OSError):
            destination.rename(source)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
