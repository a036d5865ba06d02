from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "find_peaks",
    "Peaks",
    thing="peak",
    example="signal.csv --value voltage --position time -o out",
    common="value position direction width bandwidth template noise fdr fwer",
)
