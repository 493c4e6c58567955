"""Refusing a model that cannot fit in memory, before anything is allocated."""

import psutil

from riskset.data.errors import DataError


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Raise unless this many floating-point numbers fit in the machine's memory."""
    needed, limit = 8 * numbers, psutil.virtual_memory().total
    if needed > limit:
        raise DataError(
            f"{what} would need about {needed / 1e9:,.1f} GB. The limit is this machine's "
            f"memory, {limit / 1e9:,.1f} GB. {remedy}"
        )
