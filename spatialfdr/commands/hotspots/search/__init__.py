"""Which windows are searched, and how the data and the replicates are scanned."""
