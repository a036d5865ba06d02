"""A cohort that stays on disk has the whole interface of one in memory, and holds no sites."""

import gc
import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv, load
from spatialfdr.commands.cnv.cohort import outcome
from tests.commands.cnv.cohorts import (
    QUICK,
    assert_same_calls,
    assert_same_run,
    wide_table,
    write_files,
)

PER_SITE = {"sites", "row_site", "arrays", "labels", "site_labels", "null_rate"}
FORMAT_2 = Path(__file__).parents[3] / "report" / "format-2" / "cnv"


def on_disk(data, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outcome, "HELD_IN_MEMORY", 0)
        return call_cnv(data, **QUICK | options)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_files(wide_table(), tmp_path_factory.mktemp("in"))


@pytest.fixture(scope="module")
def expected(files):
    return call_cnv(files, **QUICK)


def test_it_equals_the_result_in_memory_at_every_level(files, expected):
    result = on_disk(files)
    assert len(result.parts) == 5
    assert_same_run(result, expected)
    assert_same_run(result.at_level(fwer=0.3), expected.at_level(fwer=0.3))
    assert_same_calls(result.sample("s3"), expected.sample("s3"))
    assert_same_calls(result.sample("s3"), call_cnv(files[2], **QUICK))
    assert (result.summary(), result.diagnostics) == (expected.summary(), expected.diagnostics)
    with pytest.raises(InputError, match="no sample 's9'"):
        result.sample("s9")


def test_it_writes_the_same_files_and_loads_no_sites_for_it(files, expected, tmp_path):
    result = on_disk(files)
    result.write(tmp_path / "disk")
    expected.write(tmp_path / "memory")
    reopened = load(tmp_path / "disk")
    reopened.summary()
    assert not PER_SITE & (vars(result).keys() | vars(reopened).keys())
    for path in (tmp_path / "memory").glob("*.*"):
        if path.name != "run.json":
            assert (tmp_path / "disk" / path.name).read_bytes() == path.read_bytes(), path.name
    records = [json.loads((tmp_path / n / "run.json").read_text()) for n in ("memory", "disk")]
    assert [record["format_version"] for record in records] == [1, 2]
    assert_same_run(reopened, expected)

    reopened.at_level(fdr=0.2).write(tmp_path / "disk")
    assert_same_run(load(tmp_path / "disk"), expected.at_level(fdr=0.2))
    damaged = tmp_path / "disk" / "stored" / "samples" / "2.zip"
    damaged.write_bytes(damaged.read_bytes()[:-1])
    for use in (lambda: load(tmp_path / "disk"), lambda: reopened.sample("s2")):
        with pytest.raises(InputError, match=r"2\.zip is damaged"):
            use()


def test_temporary_files_last_as_long_as_a_result_needs_them(files, expected):
    result = on_disk(files)
    folder, other = result.source.files[0].path.parent, result.at_level(fdr=0.05)
    pickled = pickle.dumps(result)
    del result
    gc.collect()
    assert len(other.segments) == len(expected.segments)
    del other
    gc.collect()
    assert not folder.exists()
    assert_same_run(pickle.loads(pickled), expected)


def test_memory_does_not_grow_with_the_samples(tmp_path):
    size, rng = 40_000, np.random.default_rng(0)
    places = {"chrom": np.arange(size) // 10_000 + 1, "position": np.arange(1, size + 1)}

    def peak(samples):
        values = {f"s{number}": rng.normal(0, 0.2, size) for number in range(samples)}
        pd.DataFrame(places | values).to_parquet(tmp_path / "wide.parquet")
        del values
        tracemalloc.start()
        on_disk(tmp_path / "wide.parquet", replicates=20).summary()
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # Compiles.
    # A sample in memory takes about 40 bytes a site.
    assert peak(12) - peak(3) < 9 * size * 4


def test_a_stored_folder_of_format_2_opens_whole():
    result = load(FORMAT_2)
    for name in ("regions", "segments"):
        stored = pd.read_csv(FORMAT_2 / f"{name}.tsv", sep="\t", dtype={"chrom": str})
        found = getattr(result, name)[stored.columns].drop(columns="stratum", errors="ignore")
        pd.testing.assert_frame_equal(found, stored[found.columns], check_dtype=False)
    assert result.labels.shape == (600, 3)
    assert np.bincount(result.labels.ravel())[1:].tolist() == result.regions["n_sites"].tolist()
    assert result.at_level(fwer=0.1).plot().axes
