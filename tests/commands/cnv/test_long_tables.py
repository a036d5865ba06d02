import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv
from tests.commands.cnv import cases

LONG = pd.concat(
    [cases.track(seed, z=12, size=2400)[0].assign(sample=f"t{seed}") for seed in range(3)],
    ignore_index=True,
)


def test_samples_are_taken_from_a_long_table_by_name():
    whole, part = (call_cnv(LONG, sample=given, replicates=39) for given in (None, "t0, t2"))
    assert set(part.regions["sample"]) == {"t0", "t2"}
    assert ((part.labels > 0) == (whole.labels > 0) & (LONG["sample"] != "t1")).all()
    assert "2,400 rows" in part.summary()


def test_an_unknown_sample_is_refused():
    with pytest.raises(InputError, match="'t0,t7'"):
        call_cnv(LONG, sample="t0,t7")
