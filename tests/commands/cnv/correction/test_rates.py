"""Error rates and power after a correction. validation/commands/cnv/corrections.py has more."""

import numpy as np
import pytest

from spatialfdr import call_cnv
from spatialfdr.engine.run import ResultWarning
from spatialfdr.null.probe_precision import probe_precision
from tests.commands.cnv.correction.libraries import Assay, score
from tests.simulation import standard_error

pytestmark = pytest.mark.filterwarnings("ignore:.*Two levels could be")


def call(data, **options):
    return call_cnv(data, replicates=99, jobs=1, **options)


def assert_rates(scores, power):
    false, found = np.transpose(scores)
    assert false.mean() <= 0.05 + 2 * standard_error(false)
    assert found.mean() >= power


def test_changes_that_go_with_gc_keep_their_size_and_cause_no_false_ones():
    scores = []
    for seed in range(15):
        assay = Assay(seed, artefacts=False)
        mean = assay.changes_with_gc(purity=0.8)
        result = call(assay.sample(mean), gc="gc", sex="drop", seed=seed)
        scores.append(score(result, mean))
        kept = result.row_site >= 0
        left = result.sites["value"].to_numpy()[result.row_site[kept]] - mean[kept]
        # A curve through the whole genome would leave about -0.2 for each standard deviation.
        assert abs(np.polyfit(assay.wide[kept] / assay.wide.std(), left, 1)[0]) < 0.03
    assert_rates(scores, 0.98)


def test_a_panel_of_mixed_sex_leaves_the_changes_and_nothing_else():
    scores = []
    for seed in range(15):
        assay = Assay(seed)
        mean, normals = assay.focal_changes(), assay.normals(np.arange(8) < 2 + seed % 5)
        result = call(assay.sample(mean, male=seed % 2), normals=normals, gc="gc", seed=seed)
        scores.append(score(result, mean))
    assert_rates(scores, 0.75)


@pytest.mark.parametrize("males", [(0, 0, 0), (1, 1, 1), (1, 0, 0), (1, 1, 1, 0)])
@pytest.mark.parametrize("male", [False, True])
def test_x_is_compared_with_the_samples_own_sex(males, male):
    assay = Assay(1, size=2400, artefacts=False)
    mean = np.where((assay.chrom == 22) & (np.arange(assay.size) % 100 > 79), 0.6, 0)
    result = call(assay.sample(mean, male), normals=assay.normals(males), gc="gc")
    on_x = result.sites.query("chrom == 'X'")["value"].to_numpy()
    assert (on_x[:80].mean(), on_x[80:].mean()) == pytest.approx((0, 0.6), abs=0.12)
    assert (result.sites["chrom"] == "Y").any() == (male and sum(males) > 1)


def test_pseudoautosomal_bins_stay_level_against_the_other_sex():
    assay = Assay(2, size=2400, artefacts=False)
    tip = (assay.chrom == 22) & (np.arange(assay.size) % 100 < 5)
    result = call(assay.sample(1.0 * tip, male=True), normals=assay.normals([0] * 3), gc="gc")
    assert abs(result.sites.query("chrom == 'X'")["value"][:5].mean()) < 0.25


def test_one_x_and_no_y_is_a_loss_with_a_warning():
    assay = Assay(3, size=2400, artefacts=False)
    with pytest.warns(ResultWarning, match="one X and no Y.*loss of X"):
        result = call(
            assay.sample(-1.0 * (assay.chrom == 22)), normals=assay.normals([0, 1]), gc="gc"
        )
    assert result.regions.query("chrom == 'X'")["n_sites"].sum() > 90


def test_noisy_bins_of_the_panel_weigh_less():
    assay = Assay(4)
    result = call(assay.sample(), normals=assay.normals([0] * 10), gc="gc")
    kept = result.row_site >= 0
    precision, noisy = result.arrays["precision"][result.row_site[kept]], assay.noisy[kept]
    assert np.median(precision[noisy]) < np.median(precision[~noisy]) / 8


def test_a_change_in_one_normal_neither_shows_nor_hides_the_samples():
    assay = Assay(5, artefacts=False)
    normals, trisomy = assay.normals([0] * 3), 0.58 * (assay.chrom == 20)
    normals["N0"] = assay.counts(trisomy)
    for mean in (0 * trisomy, trisomy):
        values = call(assay.sample(mean), normals=normals, gc="gc").sites.query("chrom == '21'")
        assert values["value"].mean() == pytest.approx(mean.max(), abs=0.05)


def test_a_locus_that_differs_between_normals_is_not_called():
    assay = Assay(6, artefacts=False)
    locus = np.abs(np.arange(assay.size) - 1100) < 10
    columns = {f"N{n}": assay.counts(locus * (n % 3 - 1) * 0.6) for n in range(6)}
    elsewhere = np.roll(locus, 1000)
    result = call(assay.sample(0.6 * (locus | elsewhere)), normals=assay.frame(**columns), gc="gc")
    assert not result.labels[locus].any()
    assert result.labels[elsewhere].mean() > 0.8


def test_few_normals_without_gc_give_a_warning():
    assay = Assay(7, size=1200)
    with pytest.warns(ResultWarning, match="Add --gc"):
        call(assay.sample(), normals=assay.normals([0, 0]))


def test_a_wrong_variance_is_put_right_by_the_data():
    rng = np.random.default_rng(0)
    true = np.where(rng.random(8000) < 0.5, 1.0, 4.0)
    precision = probe_precision(rng.normal(0, true**0.5), None, None, true**3)
    assert np.median(precision[true == 1]) / np.median(precision[true == 4]) == pytest.approx(
        4, rel=0.2
    )
