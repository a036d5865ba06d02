from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "call_cnv",
    "Copy-number changes",
    example="data/coriell.csv -o out\ntumour.bam --normal normal.bam -o out",
    common="value sample min_effect min_size baseline sex region normal fdr fwer",
)
