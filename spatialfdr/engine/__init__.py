"""One module per command, wiring adapters, scans, nulls and decisions into a `Result`."""
