import pytest

from spatialfdr.errors import InputError
from spatialfdr.genome.chromosomes import (
    chromosome_key,
    match_chromosomes,
    natural_order,
    parse_region,
    sex_chromosomes,
)

SOURCES = ("a.bed", "b.bed")


def test_spellings_share_a_key():
    assert {chromosome_key(name) for name in ("chr1", "Chr1", "1", "01", 1, 1.0)} == {"1"}
    assert {chromosome_key(name) for name in ("chrM", "MT", "mt")} == {"M"}
    assert chromosome_key("chr10") == "10"


def test_natural_order():
    order = ["chr1", "2", "chr10", "chrX", "Y", "MT", "chr1_random", "scaffold9", "scaffold10"]
    assert natural_order(sorted(order)) == order


def test_23_is_a_sex_chromosome_only_among_human_names():
    assert sex_chromosomes(["1", "23", "24"]) == {"23", "24"}
    assert sex_chromosomes(["chr23", "chrX", "chrY"]) == {"chrX", "chrY"}
    assert sex_chromosomes(["23", "24", "29"]) == set()


def test_matching():
    matched = match_chromosomes(["chr1", "chrX"], ["1", "2", "23"], sources=SOURCES)
    assert matched == {"1": "chr1", "23": "chrX"}
    assert match_chromosomes(["1", "23"], ["chrX"], sources=SOURCES) == {"chrX": "23"}
    assert match_chromosomes(["23", "X"], ["chr23"], sources=SOURCES) == {"chr23": "23"}


def test_no_match_shows_both_sets():
    with pytest.raises(InputError, match="a.bed has 'chr1', 'chr2', and b.bed has 'NC_000001'"):
        match_chromosomes(["chr2", "chr1"], ["NC_000001"], sources=SOURCES)


def test_regions_become_zero_based_and_half_open():
    assert parse_region("chr1:1,000-2,000") == ("chr1", 999, 2000)
    assert parse_region("chr1:5-5") == ("chr1", 4, 5)
    assert parse_region("chr1") == ("chr1", None, None)


@pytest.mark.parametrize("region", ["", ":1-2", "chr1:a-b", "chr1:20-10", "chr1 10 20"])
def test_bad_regions(region):
    with pytest.raises(InputError, match="region"):
        parse_region(region)
