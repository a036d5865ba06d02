import errno
import hashlib
import json
import os
import stat
from pathlib import Path

import pandas as pd
import pytest

from spatialfdr import InputError, __version__
from spatialfdr.report import page, store
from spatialfdr.report.folder import check_folder
from spatialfdr.tables.audit import Audit
from tests.result_cases import toy_result

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")


@pytest.fixture(autouse=True)
def quick_page(monkeypatch):
    monkeypatch.setattr(page, "report_html", lambda result, pictures: result.headline())


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }


def record(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((folder / "run.json").read_text(), parse_constant=refuse)


def having_read(path):
    audit = Audit()
    audit.record_file(path)
    return toy_result(audit=audit)


def test_run_json_is_strict_and_lists_every_file(tmp_path):
    toy_result(facts={"stems": ["map"]}).write(tmp_path / "a" / "b")
    folder = tmp_path / "a" / "b"
    run = record(folder)
    assert set(run["files"]) == contents(folder).keys() - {"stored"}
    usual = {"regions.tsv", "strata.tsv", "figure.png", "report.html", "map.png", "toy.bed"}
    assert usual < set(run["files"])
    assert (run["format_version"], run["package_version"], run["seed"]) == (1, __version__, 7)
    assert (run["dropped"], run["warnings"]) == ({"no value": 1}, ["A doubt."])
    assert run["diagnostics"]["null_variance_to_mean"] is None
    assert len(pd.read_csv(folder / "regions.tsv", sep="\t")) == run["regions"] >= 5
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_the_same_result_gives_the_same_bytes(tmp_path):
    toy_result().write(tmp_path / "one")
    toy_result().write(tmp_path / "two")
    assert contents(tmp_path / "one") == contents(tmp_path / "two")


def test_writes_beside_its_input_in_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("input.csv").write_text("data")
    for _ in range(2):
        having_read("input.csv").write(".")
    assert Path("input.csv").read_text() == "data"
    sha = hashlib.sha256(b"data").hexdigest()
    assert record(tmp_path)["inputs"] == [{"path": "input.csv", "sha256": sha}]


def test_replacing_a_result_leaves_no_stale_file_and_keeps_the_users(tmp_path):
    folder = tmp_path / "out"
    toy_result(facts={"stems": ["map"], "exports": ["a/x.bed", "b/y.bed"]}).write(folder)
    (folder / "b" / "notes.txt").write_text("mine")
    toy_result(9).write(folder)
    toy_result(9).write(tmp_path / "fresh")
    assert contents(folder) == contents(tmp_path / "fresh") | {"b": None, "b/notes.txt": b"mine"}


@pytest.mark.parametrize(
    "name", ["regions.tsv", "run.json", "toy.bed", "stored", "stored/arrays.npz", "figure.png/x"]
)
def test_a_foreign_file_in_the_way_is_refused(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"files": ["run.json"], "package": "another"}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not part of a spatialfdr result"):
        toy_result().write(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["regions.tsv", "earlier.bed"])
def test_an_earlier_output_that_is_now_an_input_is_refused(tmp_path, monkeypatch, name):
    toy_result(facts={"exports": ["earlier.bed"]}).write(tmp_path / "out")
    before = contents(tmp_path)
    monkeypatch.chdir(tmp_path / "out")
    result = having_read(name)
    with pytest.raises(InputError, match="is an input"):
        check_folder(tmp_path / "out", ["-", name])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="is an input"):
        result.write("out")
    assert contents(tmp_path) == before


@posix
def test_links_and_a_wrong_file_list_never_reach_outside(tmp_path):
    folder, mine = tmp_path / "out", tmp_path / "mine.txt"
    mine.write_text("mine")
    toy_result().write(folder)
    (folder / "up").symlink_to(tmp_path)
    run = record(folder)
    run["files"] += ["../mine.txt", str(mine), "up/mine.txt", "up", "."]
    (folder / "run.json").write_text(json.dumps(run))
    toy_result().write(folder)
    (folder / "regions.tsv").unlink()
    (folder / "regions.tsv").symlink_to(mine)
    with pytest.raises(InputError, match="regions.tsv is not part"):
        toy_result().write(folder)
    assert mine.read_text() == "mine"


@posix
def test_a_link_to_a_folder_is_followed_and_kept(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    for _ in range(2):
        toy_result().write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real" / "regions.tsv").is_file()


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failure_while_writing_changes_nothing(tmp_path, monkeypatch, earlier, failure, seen):
    def fail(*_):
        raise failure

    if earlier:
        toy_result(9).write(tmp_path / "a" / "b")
    before = contents(tmp_path)
    monkeypatch.setattr(store, "save", fail)
    with pytest.raises(seen):
        toy_result().write(tmp_path / "a" / "b")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("earlier", [False, True])
def test_ctrl_c_after_any_move_is_undone(tmp_path, monkeypatch, earlier):
    folder, result, rename = tmp_path / "a" / "b", toy_result(facts={"exports": ["c/x"]}), os.rename
    moves = 1
    if earlier:
        toy_result(9).write(folder)
        moves = 2 * len(record(folder)["files"])
    before = contents(tmp_path)
    countdown = 0

    def interrupted(source, destination):
        nonlocal countdown
        rename(source, destination)
        countdown -= 1
        if countdown == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "rename", interrupted)
    for last in range(moves):
        countdown = last + 1
        with pytest.raises(KeyboardInterrupt):
            result.write(folder)
        assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["file", "file/out", "", "x" * 300])
def test_unusable_places_are_refused_before_computing(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("file").write_text("mine")
    with pytest.raises(InputError):
        check_folder(name)
    assert contents(tmp_path) == {"file": b"mine"}


def test_a_read_only_place_is_refused(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Permission bits would not stop root.
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match="Cannot write to .*out: Permission denied"):
        check_folder(tmp_path / "out")


def test_checking_leaves_nothing_behind(tmp_path):
    check_folder(tmp_path / "a" / "b")
    assert contents(tmp_path) == {}


@posix
def test_permissions_follow_the_umask(tmp_path):
    previous = os.umask(0o027)
    try:
        toy_result().write(tmp_path / "a" / "b")
        toy_result().write(tmp_path)
    finally:
        os.umask(previous)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o750), (False, 0o640)}


def test_figures_named_after_users_text_stay_apart_and_inside(tmp_path):
    toy_result(facts={"stems": ["../up", "A b", "a:b", "figure"]}).write(tmp_path / "out")
    pictures = {name for name in contents(tmp_path) if name.endswith(".png")}
    names = ["figure", "_up", "A_b", "a_b-2", "figure-2"]
    assert pictures == {f"out/{name}.png" for name in names}
