from spatialfdr.report.command import Command

COMMAND = Command(__name__, "bound_fdp", "Rejected hypotheses", thing="rejection")
