from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "call_dmr",
    "Differentially methylated regions",
    example="betas.csv --samples sheet.csv --group status --covariates age,sex -o out",
    common="samples group contrast covariates block manifest min_effect hidden genes fdr",
)
