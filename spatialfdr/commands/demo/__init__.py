from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "run_demo",
    "Simulated copy-number changes",
    example="-o out",
    common="seed",
)
