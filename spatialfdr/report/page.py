"""report.html: one file that makes no network request."""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from spatialfdr.engine.result import Result
from spatialfdr.report import error_charts
from spatialfdr.report.display import display_pairs, display_table
from spatialfdr.report.figures import interactive_html
from spatialfdr.report.methods import methods_paragraph
from spatialfdr.report.references import references_in
from spatialfdr.report.style import png
from spatialfdr.version import __version__

_MEANINGS = {
    "n_sites": "Sites that it holds.",
    "score": "Strength of the evidence, on a scale that all strata share.",
    "q_value": "The lowest false discovery rate at which it would be reported.",
    "p_fwer": "The chance that data with no signal give any candidate this strong.",
    "threshold": "The score needed to be reported, on the stratum's own scale.",
    "expected_false_regions": "Null regions expected to pass the threshold.",
    "estimated_fdr": "Expected false regions, divided by one more than the regions reported.",
    "null_variance_to_mean": "Near 1 if false regions arise one at a time, as a Poisson count.",
    "pi0": "The share of the domain taken to be without signal.",
}
_PICTURES_SHOWN = 7
# Shown in other parts of the page.
_NOT_CHECKS = ("dropped", "notes", "warnings", "samples")


def report_html(result: Result, pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds the PNG of each figure by file name, the main one first."""
    assets = jinja2.Environment(
        loader=jinja2.PackageLoader("spatialfdr.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    assets.filters["source"] = lambda png: f"data:image/png;base64,{b64encode(png).decode()}"
    methods, own = methods_paragraph(result), result.origin.offered("summary", "MEANINGS", {})
    detectable = result.detectable["effect"].notna().any()
    return assets.get_template("report.html").render(
        result=result,
        title=result.origin.title,
        version=__version__,
        meanings=_MEANINGS | own,
        explained=["score", "q_value", "p_fwer", *own],
        findings=result.findings(),
        detectable_chart=png(error_charts.detectable_by_size(result)) if detectable else None,
        inputs=[(Path(path).name, sha) for path, sha in result.audit.inputs.items()],
        pictures=list(pictures.items())[:_PICTURES_SHOWN],
        pictures_left_out=len(list(pictures)[_PICTURES_SHOWN:]),
        interactive=interactive_html(result),
        regions=display_table(_in_reading_order(result)),
        strata=display_table(result.strata),
        methods=methods,
        references=references_in(methods, result.origin.offered("summary", "REFERENCES")),
        settings=display_pairs(result.settings),
        **_levels(result),
        **_null_checks(result),
    )


def _in_reading_order(result: Result) -> pd.DataFrame:
    """A wide table scrolls sideways, so the error rates come first and the long lists last."""
    place = {"region": -2, "q_value": -1, "p_fwer": -1, "members": 1, "genes": 1}
    names = sorted(result.regions.columns, key=lambda name: place.get(name, 0))
    if len(result.strata) == 1:
        names.remove("stratum")
    return result.regions[names]


def _levels(result: Result) -> dict[str, Any]:
    if result.evidence[0].null is None:
        return {"levels": None}
    levels = np.array([0.01, 0.05, 0.1, 0.2])
    counts = error_charts.regions_at(result, levels)
    return {
        "levels": list(zip(levels, counts, strict=True)),
        "level_chart": png(error_charts.regions_by_level(result)),
    }


def _null_checks(result: Result) -> dict[str, Any]:
    checks = {key: item for key, item in result.diagnostics.items() if key not in _NOT_CHECKS}
    samples = [{"sample": part.sample} | part.diagnostics for part in result.evidence]
    counted = result.evidence[0].null is not None
    return {
        "checks": display_pairs(checks),
        "sample_checks": display_table(pd.DataFrame(samples)) if len(samples) > 1 else None,
        "null_chart": png(error_charts.observed_against_null(result)) if counted else None,
    }
