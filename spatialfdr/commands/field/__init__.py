from spatialfdr.report.command import Command

COMMAND = Command(__name__, "threshold_field", "Regions of a field", item="cell")
