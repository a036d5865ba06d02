import numpy as np
import pandas as pd
import pytest

from tests.result_cases import load_toy, toy_result

# An event of effect e over n sites reaches the score e * sqrt(n).
REACH = pd.DataFrame(
    [(n, e, e * np.sqrt(n)) for n in (1, 4, 16) for e in (0.0, 1.0, 30.0)],
    columns=["n_sites", "effect", "score"],
)


@pytest.mark.parametrize(("strong", "level"), [(0, "fdr"), (5, "fdr"), (5, "fwer")])
def test_the_effect_is_that_which_reaches_the_threshold(strong, level):
    """The null expects 20 exp(-s) candidates above s. Other regions lower the bar of FDR alone."""
    result = toy_result(strong, "rate", tables={"reach": REACH}).at_level(**{level: 0.001})
    assert len(result.regions) == strong
    tail = 0.001 * (strong + 1) if level == "fdr" else -np.log(0.999)
    assert list(result.detectable) == ["n_sites", "effect"]
    expected = np.log(20 / tail) / np.sqrt([1, 4, 16])
    assert result.detectable["effect"].tolist() == pytest.approx(expected, rel=0.001)


def test_a_level_that_the_replicates_cannot_reach_has_no_effect():
    result = toy_result(tables={"reach": REACH})
    assert result.detectable["effect"].notna().all()
    assert result.at_level(fwer=0.001).detectable["effect"].isna().all()


def test_it_is_by_sample_drawn_and_stored(tmp_path):
    reach = pd.concat(
        [REACH.assign(sample="a"), REACH.assign(sample="b", score=REACH["score"] / 2)]
    )
    result = toy_result(5, "rate", ("a", "b"), tables={"reach": reach.reset_index(drop=True)})
    effects = result.detectable.pivot(index="n_sites", columns="sample", values="effect")
    assert (effects["b"] / effects["a"]).tolist() == pytest.approx([2] * 3, rel=0.05)
    result.write(tmp_path)
    pd.testing.assert_frame_equal(load_toy(tmp_path).detectable, result.detectable)
    assert len(pd.read_csv(tmp_path / "detectable.tsv", sep="\t")) == 6
    assert 'id="detectable"' in (tmp_path / "report.html").read_text("utf-8")


def test_without_a_reach_or_a_null_the_table_is_empty():
    assert toy_result().detectable.empty
    assert toy_result(null="outline", tables={"reach": REACH}).detectable.empty
