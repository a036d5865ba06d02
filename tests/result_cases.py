"""Results made by hand, of a command "toy" that only the tests know, and how to compare two."""

import sys
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd

from spatialfdr.control import Decision, Level, RateNull, SimulatedNull
from spatialfdr.control.tether import Tether
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.result import Result
from spatialfdr.report.command import Command
from spatialfdr.report.store import reopen
from spatialfdr.report.style import new_figure
from spatialfdr.scan import Candidates
from spatialfdr.tables.audit import Audit


def _figure(result):
    figure = new_figure(2, 1)
    figure.text(0.1, 0.4, f"{len(result.regions)} regions")
    return figure


def _export(result, folder):
    for name in result.facts.get("exports", ["toy.bed"]):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(f"{len(result.regions)}\n")


TOY_FIGURES = SimpleNamespace(
    figure=_figure,
    extra_figures=lambda result: ((s, _figure(result)) for s in result.facts.get("stems", [])),
    interactive=lambda result: result.facts.get("fragment", ""),
)
TOY_EXPORTS = SimpleNamespace(write=_export)
TOY = Command("toy", "find_toys", "toy")
sys.modules["toy.figure"] = TOY_FIGURES
sys.modules["toy.exports"] = TOY_EXPORTS
sys.modules["toy.summary"] = SimpleNamespace()


def toy_evidence(strong=5, null="simulated", sample=None, seed=0, names=("left", "right")):
    """`strong` candidates far above a null of 20 exponential scores, and 20 like the null's."""
    rng = np.random.default_rng(seed)
    score = np.sort(np.append(15 + rng.exponential(size=strong), rng.exponential(size=20)))[::-1]
    count = len(score)
    strata = (np.arange(2 * count) * len(names) // (2 * count)).astype(np.int32)
    shares = np.bincount(strata) / len(strata)
    evidence = Evidence(
        candidates=Candidates.of(score, 2 * np.arange(count), [2] * count, np.arange(2 * count)),
        strata=strata,
        stratum_names=names,
        null_share=np.full(2 * count, 0.5 / count),
        tether=Tether.identity(len(names)),
        sample=sample,
        diagnostics={"replicates": 199, "null_variance_to_mean": float("nan")},
    )
    if null == "outline":
        missing = np.full(strong, np.nan)
        verdict = Decision(np.ones(strong, bool), missing, missing, 0 * shares + 9, 0.05 * shares)
        return replace(
            evidence, candidates=evidence.candidates.take(np.arange(strong)), verdict=verdict
        )
    if null == "rate":
        trials = np.linspace(0, 40, 200)
        return replace(
            evidence, null=RateNull(score=trials, rate=20 * np.exp(-trials), shares=shares)
        )
    simulated = SimulatedNull(
        score=rng.exponential(size=20 * 199),
        replicate=np.sort(rng.integers(199, size=20 * 199)),
        stratum=rng.integers(len(names), size=20 * 199),
        replicates=199,
    )
    return replace(evidence, null=simulated)


def toy_result(strong=5, null="simulated", samples=(None,), names=("left", "right"), **fields):
    evidence = tuple(
        toy_evidence(strong, null, sample, seed, names) for seed, sample in enumerate(samples)
    )
    sites = sum(len(part.strata) for part in evidence)
    site = np.concatenate([part.candidates.site for part in evidence])
    details = {
        "start": site.astype(np.int64) * 500,
        "name": pd.Series([f"area {number}" for number in site], dtype=str),
        "members": pd.Series([[f"0{number}", f"0{number + 1}"] for number in site], dtype=object),
        "first_day": pd.Series([date(2020, 1, 1 + n % 28) for n in site], dtype=object),
    }
    usual = {
        "origin": TOY,
        "level": Level("area_fdx", 0.1) if null == "outline" else Level(),
        "evidence": evidence,
        "sites": pd.DataFrame({"value": np.linspace(0, 1, sites)}),
        "row_site": np.append(np.arange(sites), -1),
        "details": pd.DataFrame(details),
        "method": "Candidates were excursion sets (Chouldechova 2014).",
        "settings": {"fdr": 0.05, "fwer": None, "seed": 7, "replicates": 199},
        "audit": Audit(dropped={"no value": 1}, notes=["Read 'value'."], warnings=["A doubt."]),
    }
    return Result(**(usual | fields))


def load_toy(folder):
    return reopen(folder, {"toy": TOY})


def assert_same_result(first, second):
    for name in ("command", "level", "method", "warnings"):
        assert getattr(first, name) == getattr(second, name)
    assert first.summary() == second.summary()
    for name in ("settings", "diagnostics", "facts", "arrays", "labels", "null_rate"):
        np.testing.assert_equal(getattr(first, name), getattr(second, name), err_msg=name)
    assert first.tables.keys() == second.tables.keys()
    pairs = [(first.tables[name], second.tables[name]) for name in first.tables]
    for name in ("regions", "candidates", "strata", "sites"):
        pairs.append((getattr(first, name), getattr(second, name)))
    for one, other in pairs:
        assert_same_table(one, other)


def assert_same_table(one, other):
    pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert type(one) is type(other)
    assert getattr(one, "crs", None) == getattr(other, "crs", None)
    for name in one.columns[one.dtypes.map(pd.api.types.is_object_dtype).to_numpy(bool)]:
        assert list(map(type, one[name])) == list(map(type, other[name])), name
