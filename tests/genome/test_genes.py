import pandas as pd
import pytest

from spatialfdr import InputError
from spatialfdr.genome.genes import read_genes
from spatialfdr.tables.reader import Reader

GTF = '{}\tsrc\t{}\t{}\t{}\t.\t+\t.\tgene_id "G{}"; gene_name "{}";\n'
GFF = "{}\tsrc\t{}\t{}\t{}\t.\t+\t.\tID=gene:G{};Name={}\n"
GENES = [("1", 101, 9000, "LONG"), ("1", 201, 300, "SHORT"), ("23", 11, 20, "ONX")]
FILES = {
    "bed": "".join(f"{c}\t{a - 1}\t{b}\t{name}\n" for c, a, b, name in GENES),
    **{
        kind: "##version 3\n"
        + "".join(line.format(c, "gene", a, b, a, name) for c, a, b, name in GENES)
        + line.format(1, "exon", 1, 50, 0, "EXON")
        for kind, line in (("gtf", GTF), ("gff", GFF))
    },
}


@pytest.mark.parametrize("kind", FILES)
def test_overlaps_are_exact_to_the_base(tmp_path, kind):
    (tmp_path / "genes").write_text(FILES[kind])
    genes = read_genes(Reader(), tmp_path / "genes", ("chr1", "chrX"))
    rows = [("chr1", 0, 100), ("chr1", 0, 101), ("chr1", 299, 400), ("chr1", 300, 400)]
    intervals = pd.DataFrame([*rows, ("chrX", 0, 50)], columns=["chrom", "start", "end"])
    assert genes.overlapping(intervals) == ["", "LONG", "LONG,SHORT", "LONG", "ONX"]


def test_genes_of_another_genome_are_refused(tmp_path):
    (tmp_path / "genes").write_text(FILES["bed"])
    with pytest.raises(InputError, match="No chromosome names match"):
        read_genes(Reader(), tmp_path / "genes", ("2L",))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (GFF.format(1, "gene", 1, 9, 1, "Su%28var%29%3B3"), "Su(var);3"),
        (GTF.format(1, "gene", 1, 9, 1, "50%25"), "50%25"),
        ("# genes\n1\t0\t9\tnan\n1\t1\t9\t007\n1\t2\t9\tNA\n1\t3\t9\tper\n", "nan,007,NA,per"),
    ],
)
def test_names_come_out_as_they_were_meant(tmp_path, text, names):
    (tmp_path / "genes").write_text(text)
    genes = read_genes(Reader(), tmp_path / "genes", ("1",))
    assert genes.overlapping(pd.DataFrame({"chrom": ["1"], "start": 0, "end": 9})) == [names]
