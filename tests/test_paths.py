import pandas as pd
import pytest

from spatialfdr import InputError, find_hotspots, load
from spatialfdr.commands.dmr.adapter.cytosines import sample_paths
from spatialfdr.commands.hotspots.adapter.satscan import beside
from spatialfdr.tables.reader import Reader


@pytest.fixture(params=["~/", "~nobody-of-this-name-"])
def prefix(request, tmp_path, monkeypatch):
    """Both lead to `tmp_path`: the second only begins a file's name with a tilde."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return request.param


def test_files_are_found_beside_one_that_is_named_with_a_tilde(prefix, tmp_path):
    wanted = tmp_path / f"{prefix}study.pop".removeprefix("~/")
    wanted.touch()
    assert beside(f"{prefix}study.cas", ".pop").samefile(wanted)
    sheet = Reader().table(pd.DataFrame({"file": [f"{prefix}study.pop"]}))
    assert sample_paths(sheet, f"{prefix}sheet.csv", [0])[0].samefile(wanted)


@pytest.mark.parametrize(("function", "name"), [(load, "result"), (find_hotspots, "study.prm")])
def test_a_missing_file_with_a_tilde_is_bad_input(prefix, function, name):
    with pytest.raises(InputError, match=name):
        function(prefix + name)
