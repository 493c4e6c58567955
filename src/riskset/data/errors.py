"""The library's errors and warnings, and the wording they share."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

_PACKAGE = str(Path(__file__).parents[1])
_HELD: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)


class DataError(ValueError):
    """The data, or an argument that describes them, cannot be analysed as given.

    The message names the column, the rows and the remedy.
    """


class DataWarning(UserWarning):
    """The result is sound, and there is something about the data that you should know."""


class ConvergenceWarning(UserWarning):
    """A fit did not converge, so some of its numbers should not be used."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the caller's line, however deep in the library it arose."""
    if (held := _HELD.get()) is not None:
        held.append(category(message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """List the warnings that `warn` is given in this thread, and do not issue them.

    The library never touches Python's warning filters. They belong to the whole process, so fits in
    two threads would restore each other's, and the user's later warnings would be lost.
    """
    held: list[Warning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items, and count the rest."""
    every = list(items)
    shown = ", ".join(repr(item) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def counted(n: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Offer the choice nearest to a mistyped word, or nothing if none is near."""
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among an argument's choices."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(
            f"{argument} must be one of {listing(choices, most=20)}, not {value!r}."
            + suggestion(value, choices)
        )


def check_column_name(argument: str, value: object) -> None:
    """Refuse anything but a string where a column is named."""
    if not isinstance(value, str):
        raise DataError(f"{argument} must name a column with a string; got {type(value).__name__}.")


def check_identifiers(**given: object) -> None:
    """Refuse an ``id`` or a ``cluster`` that is given and is not one column's name."""
    for argument, value in given.items():
        if isinstance(value, list | tuple):
            raise DataError(f"{argument} must name one column. {how_to_join(value)}")
        check_column_name(argument, "" if value is None else value)


def how_to_join(names: Collection[object]) -> str:
    """Say how to make one identifier from several columns, as for people numbered by centre."""
    shown = list(names) if names and all(isinstance(n, str) for n in names) else ["centre", "id"]
    return (
        f'To identify people or groups by several, make one with data["key"] = '
        f'data.groupby({shown}).ngroup(), or in Polars with pl.struct({shown}).rank("dense").'
    )


def column_names(argument: str, given: str | Iterable[str] | None) -> list[str]:
    """An argument that names no column, one, or several, as a list."""
    if given is None:
        return []
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        check_column_name(f"Each of {argument}", name)
    return names


def check_flag(argument: str, value: object) -> None:
    """Refuse anything but true or false."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{argument} must be True or False, not {value!r}.")


def check_level(level: float) -> None:
    """Refuse an interval's level unless it is a probability."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least this size."""
    is_duration = isinstance(value, np.timedelta64)  # which NumPy counts among its integers
    if is_duration or not isinstance(value, int | np.integer) or value < least:
        raise DataError(f"{name} must be a whole number, at least {least}; got {value!r}.")
