"""One folder per command. Importing a folder costs nothing until one of its parts is used."""

from spatialfdr.commands import clusters, cnv, demo, dmr, field, hotspots, peaks, pvalues

COMMANDS = {
    folder.COMMAND.name: folder.COMMAND
    for folder in (cnv, dmr, hotspots, clusters, field, peaks, pvalues, demo)
}
