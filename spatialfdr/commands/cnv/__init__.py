from spatialfdr.report.command import Command

COMMAND = Command(__name__, "call_cnv", "Copy-number changes")
