"""One folder per command. Importing a folder costs nothing until one of its parts is used."""

from spatialfdr.commands import clusters, cnv, demo, dmr, field, hotspots, peaks, pvalues
from spatialfdr.commands.cnv import recurrent

COMMANDS = {
    folder.COMMAND.name: folder.COMMAND
    for folder in (cnv, recurrent, dmr, hotspots, clusters, field, peaks, pvalues, demo)
}
