import json
import shutil
import sys
from pathlib import Path

import pytest

from spatialfdr.cli.main import main
from spatialfdr.commands import COMMANDS

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command line in this process, in a folder that has the example data."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["spatialfdr", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        passing = ("Wrote ", "Compiling ", "Null replicates")
        return stop.value.code, out, [t for t in err.splitlines() if not t.startswith(passing)]

    return call


def p_values():
    Path("p.csv").write_text("p\n" + "\n".join(str((n / 200) ** 4) for n in range(1, 200)))
    return "pvalues p.csv"


def settings(folder):
    return json.loads(Path(folder, "run.json").read_text())["settings"]


@pytest.mark.parametrize(
    ("start", "flags"),
    [
        ("cnv data/coriell.csv", "--fwer 0.1 --sex drop --replicates 99"),
        ("hotspots data/ny_leukemia.csv", "--no-overdispersion --replicates 99"),
        ("clusters data/shapley.csv", "--bandwidth 30arcmin --replicates 19 --fdr 0.3"),
        ("pvalues p.csv", "--fdr 0.1"),
        ("demo", "--seed 3"),
    ],
)
def test_a_run_is_repeated_from_its_record(run, start, flags):
    p_values()
    first = run(f"{start} {flags} -o out")
    assert first[0] == 0 and first[1].count("\n") > 1
    assert run(f"{start} --settings out/run.json") == first


def test_the_record_names_the_input_and_flags_override_it(run):
    run(f"{p_values()} --fdx 0.2 --confidence 0.9 --dependence any -o out")
    assert run("pvalues --settings out --fwer 0.01 -o again")[0] == 0
    kept = {name: value for name, value in settings("again").items() if value is not None}
    assert (kept["fwer"], kept["dependence"], kept["data"]) == (0.01, "any", "p.csv")
    assert not kept.keys() & {"fdx", "confidence"}


def test_a_changed_input_is_named(run):
    run(f"{p_values()} -o out")
    shutil.copy("p.csv", "copy.csv")
    assert not any("checksum" in t for t in run("pvalues copy.csv --settings out/run.json")[2])
    for name in ("p.csv", "copy.csv"):
        Path(name).write_text(Path(name).read_text() + "\n0.5\n")
        code, _, said = run(f"pvalues {name} --settings out/run.json -q")
        assert code == 0 and any(name in text and "checksum" in text for text in said)


def test_a_toml_file_is_the_same_as_flags(run):
    Path("s.toml").write_text(
        '\ufefffdx = 0.2\nk = [1, 10]\ndependence = "any"\ndate-order = "dmy"'
    )
    flags = "--fdx 0.2 --k 1,10 --dependence any --date-order dmy"
    assert run(f"{p_values()} --settings s.toml") == run(f"{p_values()} {flags}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("fdr = 0.1\nmin_efect = 0.2", ["s.toml, line 2", "'min_efect'", "'min_effect'"]),
        ('separate = "no"', ["line 1", "true or false"]),
        ("fdr = 5%", ["line 1", "fdr = 0.05"]),
        ('{"package": "spatialfdr", "command": "dmr"}', ["dmr run"]),
        ('{"package": "spatialfdr", "command": "cnv"}', ["damaged"]),
    ],
)
def test_a_bad_file_is_refused(run, text, words):
    Path("s.toml").write_text(text)
    code, out, (message,) = run("cnv data/coriell.csv --settings s.toml")
    assert (code, out) == (2, "")
    assert [word for word in words if word not in message] == []


def test_a_record_of_the_first_release_is_read(run):
    shutil.copy(ROOT / "tests/report/format-1/pvalues/run.json", "old.json")
    assert "in memory" in run("pvalues --settings old.json")[2][0]
    assert run(f"{p_values()} --settings old.json -o out")[0] == 0
    assert settings("out")["fdx"] == json.loads(Path("old.json").read_text())["settings"]["fdx"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_on_a_screen_and_shows_an_example(run, name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    code, short, _ = run(f"{name} --help")
    assert code == 0 and len(short.splitlines()) <= 60
    assert f"Example:\n  spatialfdr {name} " in short
    assert run(f"{name} --help-all")[1].startswith(short)
