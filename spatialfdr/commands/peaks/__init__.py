from spatialfdr.report.command import Command

COMMAND = Command(__name__, "find_peaks", "Peaks", thing="peak")
