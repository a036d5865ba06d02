"""Purity, ploidy, genes, and the VCF of the calls."""

import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

from spatialfdr import InputError, call_cnv
from tests.commands.cnv import cases
from tests.commands.cnv.alleles import genomes

QUICK = {"replicates": 39, "jobs": 1}


def mixed(purity, ploidy=2):
    """The first chromosome starts with one copy more, and the second ends with one less."""
    copies = ploidy + np.repeat([1, 0, -1], [500, 5000, 500])
    ratio = (purity * copies + 2 * (1 - purity)) / (purity * ploidy + 2 * (1 - purity))
    return cases.frame(np.log2(ratio) + np.random.default_rng(0).normal(0, 0.05, 6000), 2)


@pytest.mark.parametrize(("purity", "ploidy"), [(1, 2), (0.4, 2), (0.6, 4)])
def test_copies_are_those_of_the_tumour_cells(purity, ploidy):
    result = call_cnv(mixed(purity, ploidy), purity=purity, ploidy=ploidy, **QUICK)
    assert sorted(result.regions["copies"]) == pytest.approx([ploidy - 1, ploidy + 1], abs=0.05)
    levels = [ploidy + 1, ploidy, ploidy, ploidy - 1]
    assert result.segments["copies"].tolist() == pytest.approx(levels, abs=0.05)


def test_the_default_min_effect_follows_the_purity():
    table = mixed(0.1)
    assert call_cnv(table, **QUICK).regions.empty
    assert call_cnv(table, purity=0.1, min_effect=0.1, **QUICK).regions.empty
    result = call_cnv(table, purity=0.1, **QUICK)
    assert len(result.regions) == 2
    assert result.settings["min_effect"] == 0.012


def test_minor_copies():
    copies = np.repeat([(1, 1), (0, 2), (1, 1), (1, 3)], [2000, 800, 2000, 800], axis=0)
    table = genomes.reads(np.random.default_rng(0), copies, 0.6, chromosomes=1)
    regions = call_cnv(table, baf="auto", purity=0.6, **QUICK).regions.sort_values("start")
    found = regions[["minor_copies", "copies"]].to_numpy().ravel()
    assert found == pytest.approx([0, 2, 1, 4], abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"purity": 60}, "0.6 for 60%"), ({"purity": 0}, "above 0"), ({"ploidy": 3}, "--purity")],
)
def test_a_purity_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        call_cnv(mixed(1), **options)


@pytest.fixture(scope="module", params=[["a; b=c"], ["a; b=c", "d"]])
def written(request, tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("calls"), mixed(0.8)
    table = table.assign(**dict.fromkeys(request.param, table.pop("log2")))
    genes = pd.DataFrame({"chrom": "chr1", "start": [5, 9000, 2e6], "end": [5000, 9500, 3e6]})
    genes["name"] = ["ONE", "T;WO", "FAR"]
    result = call_cnv(table, value=request.param, genes=genes, purity=0.8, **QUICK)
    result.write(folder)
    return result, folder / "regions.vcf"


def test_regions_name_their_genes(written):
    regions = written[0].regions
    assert set(zip(regions["direction"], regions["genes"], strict=True)) == {
        ("gain", "ONE,T;WO"),
        ("loss", ""),
    }


def test_the_vcf_holds_each_region(written):
    result, path = written
    regions = result.regions.set_index("region")
    with pytest.importorskip("pysam").VariantFile(str(path)) as file:
        records = list(file)
    assert len(records) == len(regions)
    for record in records:
        region = regions.loc[int(record.id.removeprefix("region_"))]
        sign = 1 if region["direction"] == "gain" else -1
        assert (record.chrom, record.pos, record.stop) == tuple(region[["chrom", "start", "end"]])
        assert record.alts == ("<DUP>" if sign > 0 else "<DEL>",)
        assert record.info["SVLEN"] == (sign * (region["end"] - region["start"]),)
        assert record.info["QVALUE"] == pytest.approx(region["q_value"], rel=1e-3)
        assert unquote(record.info["SAMPLE"]) == region["sample"]


@pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")
def test_bcftools_converts_and_indexes_the_vcf_without_a_word(written, tmp_path):
    packed = tmp_path / "calls.bcf"
    for arguments in (["view", "-Ob", "-o", packed, written[1]], ["index", packed]):
        assert not subprocess.run(["bcftools", *arguments], capture_output=True, check=True).stderr
