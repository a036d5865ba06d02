from spatialfdr.report.command import Command

COMMAND = Command(__name__, "call_dmr", "Differentially methylated regions")
