"""Folders that earlier releases wrote. Pictures and pages are kept for one of them only."""

import json
from pathlib import Path

import pandas as pd
import pytest

from spatialfdr import load

FOLDERS = sorted(Path(__file__).parent.glob("format-*/*/"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_folder_opens_whole(folder, tmp_path):
    result = load(folder)
    result.write(tmp_path)
    for name in ("regions.tsv", "strata.tsv"):
        then, now = (pd.read_csv(place / name, sep="\t") for place in (folder, tmp_path))
        assert len(then)
        pd.testing.assert_frame_equal(then, now[then.columns])
    record = json.loads((folder / "run.json").read_text("utf-8"))
    assert all((tmp_path / name).is_file() for name in record["files"])
    assert result.labels.max() == record["regions"]
    if not result.level.criterion.startswith("area"):
        assert len(result.at_level(fdr=0.4).regions) >= record["regions"]


def test_every_command_has_a_stored_folder():
    from spatialfdr.commands import COMMANDS

    assert {folder.name for folder in FOLDERS} >= set(COMMANDS)
