"""Sizes that are refused before any memory is taken. Each is far above real use."""

from spatialfdr.errors import InputError

SMALLEST_P = 1e-300
LIMITS = {
    "bandwidths": 64,
    "decompressed bytes": 32 * 2**30,
    "grid cells": 2**27,
    "replicates": 1_000_000,
    "windows": 500_000_000,
}


def check_limit(what: str, amount: float, remedy: str) -> None:
    """Refuse an `amount` of `what` above its limit."""
    if amount > LIMITS[what]:
        raise InputError(
            f"This needs {amount:,.0f} {what}, and the limit is {LIMITS[what]:,}. {remedy}"
        )
