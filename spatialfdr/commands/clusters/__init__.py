from spatialfdr.report.command import Command

COMMAND = Command(__name__, "find_clusters", "Clusters of points", locator="pixels")
