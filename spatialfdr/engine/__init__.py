"""What every command runs on: its options, evidence, kernel scans and the `Result`."""
