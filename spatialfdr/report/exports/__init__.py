"""One module per command, whose `write(result, folder)` writes that field's own formats."""
