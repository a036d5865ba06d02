import pandas as pd

from spatialfdr.genome.axis import GenomeAxis


def test_two_spellings_of_a_chromosome_share_their_place():
    chrom = pd.Categorical(["1", "2", "chr1", "chr2"])
    sites = pd.DataFrame({"chrom": chrom, "start": 0, "end": 5_000_000})
    genome = GenomeAxis.over(sites)
    x = genome.x(sites["chrom"], sites["end"])
    assert list(genome.spans.index) == ["1", "2"]
    assert x[0] == x[2] < x[1] == x[3]
