"""Flags to keyword arguments, progress and exit codes. No statistics."""
