from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "bound_fdp",
    "Rejected hypotheses",
    thing="rejection",
    example="tests.csv --fdx 0.1 -o out",
    common="value dependence fdx confidence fdr fwer",
)
