"""The output folder: what goes into it, and what it may replace."""

import gc
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from spatialfdr.engine.cohort import CohortResult
from spatialfdr.engine.result import Result
from spatialfdr.errors import InputError
from spatialfdr.paths import expanded
from spatialfdr.report import store
from spatialfdr.report.json_values import readable, write_json
from spatialfdr.report.staging import move_in, nearest_existing, scratch_folder
from spatialfdr.report.tsv import write_tsv
from spatialfdr.tables.audit import Audit

Place = str | os.PathLike[str]

_RUN = "run.json"
_TRIAL_BYTES = 2**24
_OF_EVERY_COMMAND = (
    "regions.tsv",
    "strata.tsv",
    "figure.png",
    "report.html",
    _RUN,
    f"{store.SUBFOLDER}/{store.INDEX}",
)


def check_folder(folder: Place, inputs: Iterable[Place] = ()) -> None:
    """Raise now, before any computing, what can be foreseen of writing to `folder`."""
    with _writing(folder) as target:
        _replaceable(target, _OF_EVERY_COMMAND, inputs)
        with scratch_folder(target):
            pass


def write_folder(result: Result, folder: Place) -> None:
    """Write `result` whole or not at all. Only files of an earlier result are replaced."""
    with _writing(folder) as target:
        inputs: list[Place] = [*result.audit.inputs, *_moved_inputs(target, result.audit)]
        _replaceable(target, _OF_EVERY_COMMAND, inputs)
        with scratch_folder(target) as scratch:
            with _out_of_room(scratch):
                names = _write_files(result, scratch)
            move_in(scratch, target, names, _replaceable(target, names, inputs))


@contextmanager
def _writing(folder: Place) -> Iterator[Path]:
    """The folder as a path, with the system's refusals turned into one message."""
    if not os.fspath(folder) or "\0" in os.fspath(folder):
        raise InputError(f"{folder!r} is not a name for the output folder. Try 'out'.")
    target = expanded(folder)
    try:
        yield target.resolve() if ".." in target.parts else target
    except OSError as error:
        raise InputError(
            f"Cannot write to {target}: {error.strerror or error}. Nothing was written. "
            "Use a folder that you can write to and that has room."
        ) from error


@contextmanager
def _out_of_room(folder: Path) -> Iterator[None]:
    """GDAL, SQLite and Arrow each report a full disk in a way of their own."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | InputError):
            raise
        # This raises the system's own error, if it is the disk that is at fault.
        (folder / ".trial").write_bytes(bytes(_TRIAL_BYTES))
        raise


def _write_files(result: Result, folder: Path) -> list[str]:
    """Fill an empty folder, and return the names of its files."""
    from spatialfdr.report.page import report_html
    from spatialfdr.report.style import png

    result.origin.part("exports").write(result, folder)
    write_tsv(result.regions, folder / "regions.tsv")
    write_tsv(result.strata, folder / "strata.tsv")
    if len(result.detectable):
        write_tsv(result.detectable, folder / "detectable.tsv")
    if "roster" in result.facts:
        write_tsv(pd.DataFrame(result.facts["roster"]), folder / "samples.tsv")
    pictures = {"figure.png": png(result.plot())}
    for stem, figure in _extra_figures(result):
        pictures[_picture_name(stem, pictures)] = png(figure)
    for name, picture in pictures.items():
        (folder / name).write_bytes(picture)
    page = report_html(result, pictures)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    store.save(result, folder)
    files = (path for path in folder.rglob("*") if path.is_file())
    # The record goes in last, so a folder that has it is complete.
    names = [*sorted(path.relative_to(folder).as_posix() for path in files), _RUN]
    write_json(readable(_run_record(result, names)), folder / _RUN)
    return names


def _extra_figures(result: Result) -> Iterator[tuple[str, Any]]:
    from spatialfdr.report.figures import extra_figures

    if not isinstance(result, CohortResult):
        yield from extra_figures(result)
        return
    for first in result.figure_starts()[1:]:
        gc.collect()  # A figure refers to itself, and would keep its samples' sites.
        yield f"samples_from_{first + 1}", result.plot_from(first)


def _picture_name(stem: str, taken: Iterable[str]) -> str:
    """Stems may hold users' text, and some file systems ignore case."""
    stem = re.sub(r"[^A-Za-z0-9_.-]+", "_", stem)[:100].strip(".") or "figure"
    used, name, count = {name.lower() for name in taken}, f"{stem}.png", 1
    while name.lower() in used:
        count += 1
        name = f"{stem}-{count}.png"
    return name


def _run_record(result: Result, names: Sequence[str]) -> dict[str, Any]:
    told = ("dropped", "notes", "warnings")
    return store.stamp(result) | {
        "command": result.command,
        "headline": result.headline(),
        "regions": len(result.regions),
        "seed": result.settings.get("seed"),
        "settings": result.settings,
        "as_given": result.as_given,
        "inputs": [{"path": path, "sha256": sha} for path, sha in result.audit.inputs.items()],
        **{name: result.diagnostics[name] for name in told},
        "diagnostics": {key: item for key, item in result.diagnostics.items() if key not in told},
        "files": names,
    }


def _replaceable(target: Path, names: Sequence[str], inputs: Iterable[Place]) -> list[str]:
    """The files of an earlier result in `target`. Raises if anything else is in the way."""
    if not (place := nearest_existing(target)).is_dir():
        raise InputError(f"{place} is not a folder. Give a folder for the output.")
    earlier = earlier_files(target)
    ours = set(earlier)
    sources = {_identity(path) for path in inputs} - {None}
    for name in [*names, *earlier]:
        if _identity(target / name) in sources:
            raise InputError(
                f"{target / name} is an input, and writing to {target} would replace it. "
                "Use another output folder."
            )
    for name in names:
        for path in (target / name, *(target / parent for parent in Path(name).parents[:-1])):
            usable = name in ours if path == target / name else _is_plain_folder(path)
            if os.path.lexists(path) and not usable:
                raise InputError(
                    f"{path} is not part of a spatialfdr result, and writing to {target} would "
                    "replace it. Move it, or use another output folder."
                )
    return earlier


def earlier_files(target: Path) -> list[str]:
    """What our own run.json lists, itself first, if it is still a plain file inside `target`."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if _is_plain_file(target, _RUN):
            record = json.loads((target / _RUN).read_bytes())
            if record["package"] == store.PACKAGE:
                listed = (Path(name).as_posix() for name in [_RUN, *record["files"]])
                return [name for name in dict.fromkeys(listed) if _is_plain_file(target, name)]
    return []


def _is_plain_file(target: Path, name: str) -> bool:
    """No link and no ".." leads elsewhere on the way to it."""
    path = target / name
    inside = not Path(name).is_absolute() and path.is_file()
    return inside and path.resolve() == target.resolve() / name


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _identity(path: Place) -> tuple[int, int] | None:
    """The same for every path and link that leads to one file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _moved_inputs(target: Path, audit: Audit) -> list[Path]:
    """Inputs among the earlier files, known by name and content.

    Their recorded paths no longer lead to them if the working directory has changed.
    """
    known = {(Path(path).name, sha) for path, sha in audit.inputs.items()}
    found, names = Audit(), dict(known)
    for name in earlier_files(target):
        if Path(name).name in names:
            found.record_file(target / name)
    return [Path(path) for path, sha in found.inputs.items() if (Path(path).name, sha) in known]
