from spatialfdr.report.command import Command

COMMAND = Command(__name__, "find_hotspots", "Hotspots")
