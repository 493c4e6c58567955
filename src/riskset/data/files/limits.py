"""Refusing a file that is too large, before it has been expanded."""

from riskset.data.errors import DataError
from riskset.data.memory import require_memory

MOST_BYTES = 50 * 10**9

_FOR_A_FILE = 6  # bytes of memory for each of its own, at the peak of reading it
_FOR_TEXT = 15
_FOR_A_TABLE = 3  # as its reader has it, as pandas has it, and a copy while it is tidied
_REMEDY = "Export only the rows and columns that you need."


def check_file(size: float, is_text: bool = False) -> None:
    """Raise unless a file of so many bytes, unpacked, can be read."""
    _check(size, _FOR_TEXT if is_text else _FOR_A_FILE)


def check_table(size: float) -> None:
    """Raise unless a table of so many bytes in memory can be read."""
    _check(size, _FOR_A_TABLE)


def _check(size: float, copies: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"It holds about {size / 1e9:,.1f} GB, and the limit is {MOST_BYTES / 1e9:.0f} GB. "
            + _REMEDY
        )
    require_memory(copies * size / 8, f"Reading its {size / 1e6:,.0f} MB", _REMEDY)
