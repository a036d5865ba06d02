import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from spatialfdr.report.display import ROWS_SHOWN
from spatialfdr.report.page import report_html
from spatialfdr.report.style import png
from spatialfdr.tables.audit import Audit
from tests.browser import chromium
from tests.result_cases import toy_result

MARKUP = '</script></title>"><b id="planted">$x$ {{ 1 + 1 }} &amp;</b><script>planted=1</script>'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def show(browser, tmp_path):
    def show(result, width=1200):
        path = tmp_path / "report.html"
        path.write_text(report_html(result, {"figure.png": png(result.plot())}), encoding="utf-8")
        browser.open(path, width)
        return path

    return show


def sorted_by(browser, name):
    place = browser.texts("#regions th").index(name)
    browser.run(f"document.querySelectorAll('#regions button')[{place}].click()")
    return browser.texts(f"#regions td:nth-child({place + 1})")


@pytest.mark.parametrize(
    ("options", "charts"),
    [
        ({}, 2),
        ({"strong": 0}, 2),
        ({"null": "rate"}, 2),
        ({"null": "outline"}, 0),
        ({"null": "outline", "strong": 0}, 0),
        ({"samples": [f"sample {number}" for number in range(60)]}, 2),
    ],
)
def test_the_page_is_whole_and_asks_for_nothing(browser, show, options, charts):
    result = toy_result(**options)
    path = show(result, width=400)
    assert browser.texts("#headline") == [result.headline()]
    assert len(browser.texts("#regions tbody tr")) == len(result.regions)
    assert len(browser.texts("#strata tbody tr")) == len(result.strata)
    assert browser.texts("#warnings li") == ["A doubt."]
    assert browser.texts("#notes li") == ["Left out 1 row: no value.", "Read 'value'."]
    assert browser.texts("#methods")[0].startswith(result.method)
    assert "Stanford" in browser.texts("#references li")[0]
    assert browser.run("[...document.images].filter((i) => i.naturalWidth).length") == 1 + charts
    assert not {"nan", "None", "inf"} & set(browser.texts("td"))
    assert browser.run("document.documentElement.scrollWidth") <= 400
    assert (browser.requests, browser.errors) == ([path.as_uri()], [])


def test_the_table_of_levels_agrees_with_at_level(browser, show):
    result = toy_result(30, samples=("a", "b"))
    show(result)
    cells = browser.texts("#levels td")
    counts = [len(result.at_level(fdr=float(level)).regions) for level in cells[::2]]
    assert list(map(int, cells[1::2])) == counts
    assert counts[0] < counts[-1]


def test_columns_sort_as_numbers_or_in_natural_order_with_gaps_last(browser, show):
    details = toy_result().details
    details["effect"] = np.resize([-2.5, 1e-7, np.nan, 1200.0, -np.inf], len(details))
    details["name"] = np.resize(["chr10", "chr2", "chrX", "chr1", "chr11"], len(details))
    show(toy_result(details=details).at_level(fwer=0.01))
    assert sorted_by(browser, "effect") == ["-∞", "-2.5", "1e-07", "1,200", ""]
    assert sorted_by(browser, "effect") == ["1,200", "1e-07", "-2.5", "-∞", ""]
    assert sorted_by(browser, "name") == ["chr1", "chr2", "chr10", "chr11", "chrX"]
    assert browser.texts("#regions [aria-sort]") == ["name"]
    assert browser.errors == []


def test_users_text_stays_text(browser, show):
    audit = Audit({MARKUP.replace("/", ""): "0" * 64}, {MARKUP: 2}, [MARKUP], [MARKUP])
    details = toy_result(samples=("a", "b")).details.assign(**{MARKUP: MARKUP})
    texts = {"audit": audit, "details": details, "method": MARKUP, "settings": {"value": MARKUP}}
    show(toy_result(samples=(MARKUP, "b"), names=(MARKUP, "right"), **texts))
    assert browser.run("[typeof planted, document.scripts.length]") == ["undefined", 1]
    for place in ("#regions th", "#regions td", "#strata td", "#sample-checks td", "#settings td"):
        assert MARKUP in browser.texts(place)
    assert browser.texts("#warnings li") == [MARKUP]
    assert browser.errors == []


def test_a_huge_result_makes_a_small_page(browser, show):
    path = show(toy_result(100_000))
    assert len(browser.texts("#regions tbody tr")) == ROWS_SHOWN
    assert "first 1,000 of 100,0" in browser.texts("main")[0]
    assert path.stat().st_size < 1e6


def test_an_interactive_part_runs_but_cannot_reach_a_server(browser, show):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        fragment = f'<img src="{url}/a"><script src="{url}/b"></script><script>ran = 1</script>'
        try:
            show(toy_result(facts={"fragment": fragment}))
        finally:
            server.shutdown()
    assert browser.run("ran") == 1
    assert asked == []
    assert "Content Security Policy" in str(browser.errors)
