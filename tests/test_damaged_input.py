"""Whatever happens to a file's cells, each command gives a result or an InputError."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spatialfdr

RNG = np.random.default_rng(0)
PLACES = {"chrom": np.repeat(["chr1", "chr2"], 30), "position": 100 * np.arange(1, 61)}
SHEET = pd.DataFrame({"sample": list("abcdef"), "group": ["x", "y"] * 3, "age": [3, 1, 4, 1, 5, 9]})
BETAS = pd.DataFrame(PLACES | {name: RNG.beta(5, 5, 60).round(3) for name in SHEET["sample"]})
SKY = {"ra": RNG.uniform(10, 20, 60).round(3), "dec": RNG.uniform(-5, 5, 60).round(3)}
COUNTS = {"cases": RNG.poisson(5, 60), "population": RNG.integers(900, 1100, 60)}
QUICK = {"replicates": 5, "jobs": 1}
TABLES = {
    "cnv": (
        PLACES | {"log2": RNG.normal(0, 0.2, 60).round(3), "weight": RNG.random(60).round(3)},
        lambda path: spatialfdr.call_cnv(path, **QUICK),
    ),
    "betas": (BETAS, lambda path: spatialfdr.call_dmr(path, samples=SHEET, group="group", **QUICK)),
    "sample sheet": (
        SHEET,
        lambda path: spatialfdr.call_dmr(
            BETAS, samples=path, group="group", covariates="age", **QUICK
        ),
    ),
    "summary statistics": (
        PLACES | {"p": RNG.random(60).round(4), "effect": RNG.normal(size=60).round(3)},
        lambda path: spatialfdr.call_dmr(path, **QUICK),
    ),
    "ZIP codes": (
        {"zip": 10001 + np.arange(60)} | COUNTS,
        lambda path: spatialfdr.find_hotspots(path, **QUICK),
    ),
    "areas in time": (
        {"id": np.arange(60) % 20, "x": np.arange(60) % 5, "y": np.arange(60) % 20 // 5}
        | COUNTS
        | {"year": 2000 + np.arange(60) // 20},
        lambda path: spatialfdr.find_hotspots(path, time="year", max_share=0.3, **QUICK),
    ),
    "sky": (SKY, lambda path: spatialfdr.find_clusters(path, bandwidth=2, **QUICK)),
    "plane": (
        {"x": SKY["ra"], "y": SKY["dec"]},
        lambda path: spatialfdr.find_clusters(path, **QUICK),
    ),
    "signal": (
        {"value": RNG.normal(size=300).round(3)},
        lambda path: spatialfdr.find_peaks(path, bandwidth=2),
    ),
    "p-values": ({"id": np.arange(60), "p": RNG.random(60).round(4)}, spatialfdr.bound_fdp),
}
CELLS = st.sampled_from(
    ["", "NA", "0", "1", "-1", "0.5", "inf", "-inf", "1e300", "1e-300", "1e12", "x", "<5", "1,5"]
    + ["chr1", "2020-01-01", "12:30:00", "TRUE", "é", '"', "=1"]
)
# A column, the first row and the number of rows to overwrite, and what to put there.
EDITS = st.tuples(st.integers(0, 7), st.integers(0, 5), st.sampled_from([1, 1, 3, 300]), CELLS)


@pytest.mark.parametrize("name", TABLES)
@settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(edits=st.lists(EDITS, max_size=2), rows=st.sampled_from([300, 300, 300, 25, 4, 2, 1, 0]))
def test_a_result_or_an_input_error(name, tmp_path, edits, rows):
    columns, analyse = TABLES[name]
    table = pd.DataFrame(columns).astype(str)
    for column, first, count, cell in edits:
        table.iloc[first : first + count, column % table.shape[1]] = cell
    table[:rows].to_csv(tmp_path / "input.csv", index=False)
    try:
        result = analyse(tmp_path / "input.csv")
    except spatialfdr.InputError:
        assert edits or rows < len(table)
    else:
        assert result.labels.max(initial=0) <= len(result.regions)
        assert result.candidates["q_value"].dropna().between(0, 1).all()
        assert result.summary()
