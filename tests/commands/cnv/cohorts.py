"""Small cohorts as files, and what it means for two of their results to be the same."""

import numpy as np
import pandas as pd

from tests.commands.cnv import cases

QUICK = {"replicates": 39, "jobs": 1}
TABLES = ("regions", "candidates", "segments", "strata", "detectable", "sites")


def wide_table(samples=5, size=2400):
    tracks = {f"s{n}": cases.track(n, "white", 12, size, 4, 3)[0] for n in range(1, samples + 1)}
    values = pd.DataFrame({name: track["log2"].round(4) for name, track in tracks.items()})
    return tracks["s1"][["chrom", "position"]].join(values)


def write_files(table, folder):
    """A file for each sample of a wide table."""
    folder.mkdir(exist_ok=True)
    for name in table.columns[2:]:
        own = table[["chrom", "position", name]].rename(columns={name: "log2"})
        own.to_csv(folder / f"{name}.tsv", sep="\t", index=False)
    return [folder / f"{name}.tsv" for name in table.columns[2:]]


def assert_same_calls(result, expected):
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(result, name), getattr(expected, name), check_exact=True, obj=name
        )
    np.testing.assert_array_equal(result.site_labels, expected.site_labels)
    np.testing.assert_array_equal(result.null_rate, expected.null_rate)
    assert result.findings() == expected.findings()


def assert_same_run(result, expected):
    assert_same_calls(result, expected)
    np.testing.assert_array_equal(result.labels, expected.labels)
    assert (result.audit, result.facts) == (expected.audit, expected.facts)
