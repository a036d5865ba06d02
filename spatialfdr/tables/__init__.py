"""Any file to a `Table`: streams, dialects, containers, numbers, dates and units."""
