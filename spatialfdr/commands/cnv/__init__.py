from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "call_cnv",
    "Copy-number changes",
    example="data/coriell.csv -o out\ntumour.bam --normal normal.bam -o out\n"
    "tumours/ --normals normals/ --gc genome.fa -o out",
    common="value sample min_effect baseline sex baf purity normals gc genes fdr",
)
