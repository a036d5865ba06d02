import json

import pytest

from spatialfdr import InputError, load
from spatialfdr.report.methods import methods_paragraph
from spatialfdr.report.references import citations, references_in
from tests.browser import chromium
from tests.command_cases import RUNS, small_run
from tests.result_cases import assert_same_result

MARKUP = '=<b id="planted">$\\x$</b></script>'
OUTLINE = {"area_fdx": 0.1}
CASES = {
    **{command: (command, {"name": MARKUP, "fdr": 0.05}) for command in RUNS},
    **{f"{command}-nothing": (command, {"signal": 0, "fwer": 0.01}) for command in RUNS},
    **{f"{command}-outline": (command, OUTLINE) for command in list(RUNS)[:5]},
}


@pytest.fixture(scope="module", params=CASES)
def written(request, tmp_path_factory):
    command, options = CASES[request.param]
    result, folder = small_run(command, **options), tmp_path_factory.mktemp(request.param)
    assert result.regions.empty == request.param.endswith("nothing")
    result.write(folder)
    return result, folder


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def test_a_loaded_result_is_the_same_and_writes_the_same_files(written, tmp_path):
    result, folder = written
    assert_same_result(result, load(folder))
    load(folder).write(tmp_path)
    names = json.loads((folder / "run.json").read_text())["files"]
    # A GeoPackage records when it was written.
    shown = [name for name in names if not name.endswith((".gpkg", ".parquet", "result.json"))]
    assert [n for n in shown if (folder / n).read_bytes() != (tmp_path / n).read_bytes()] == []


def test_a_loaded_result_takes_another_level(written):
    result, folder = written
    if result.level.criterion == "area_fdx":
        with pytest.raises(InputError, match="one level"):
            load(folder).at_level(fdr=0.5)
        return
    for level in ({"fwer": 1e-30}, {"fdx": 0.2}, {"fdr": 0.5}):
        again = load(folder).at_level(**level)
        assert_same_result(result.at_level(**level), again)
        assert list(again.regions) == list(result.regions)
    assert len(again.regions) >= len(result.regions)
    assert again.plot().axes


def test_every_citation_has_its_reference(written):
    cited = citations(methods_paragraph(written[0]))
    own = written[0].origin.offered("summary", "REFERENCES")
    assert cited
    assert [work for work in cited if not references_in("{} {}".format(*work), own)] == []


def test_the_report_opens_cleanly(written, browser):
    result, folder = written
    browser.open(folder / "report.html")
    assert browser.texts("#headline") == [result.headline()]
    assert len(browser.texts("#regions tbody tr")) == len(result.regions)
    assert browser.run("[...document.images].every((image) => image.naturalWidth)")
    assert browser.texts("#planted") == []
    assert (browser.requests, browser.errors) == ([(folder / "report.html").as_uri()], [])
