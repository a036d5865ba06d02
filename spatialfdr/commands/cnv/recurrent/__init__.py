from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "find_recurrent",
    "Recurrent copy-number changes",
    example="cohort.seg -o out\ntumours/*.cns --genes genes.gtf -o out",
    common="min_effect max_focal direction sex genes fdr fwer",
)
