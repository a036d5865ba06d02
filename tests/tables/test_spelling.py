import numpy as np
import pandas as pd
import pytest

from spatialfdr.tables.spelling import factorize


@pytest.mark.parametrize("kind", ["str", "string", "category", "object", "float64", "Int64"])
def test_long_runs_of_labels_get_the_codes_of_their_first_appearance(kind):
    labels = pd.Series([7, None, 3, 7, 5] if kind in ("float64", "Int64") else [*"7", None, *"375"])
    lengths = [50_000, 3, 1, 20_000, 1]
    codes, names = factorize(labels.astype(kind).where(labels.notna()).repeat(lengths))
    assert names == ["7", "3", "5"]
    np.testing.assert_array_equal(codes, np.repeat([0, -1, 1, 0, 2], lengths))
