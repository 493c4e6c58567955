"""R's stored objects, as the rdata package parses them.

Its own conversion is not used. That converts every object in a workspace, and so fails on a fitted
model beside the table, and it takes dates for numbers.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from riskset.data.errors import DataError
from riskset.data.files.encodings import decode_cells
from riskset.data.files.limits import check_table
from riskset.data.memory import require_memory

_LATIN, _UNICODE = 1 << 2, 1 << 3  # R's flags; it reads its Latin-1 as Windows does
_STRING_STARTS = [b"\x00\x04\x00\x09", b"\x00\x00\x80\x09"]  # of ASCII and of UTF-8
_BYTES_FOR_A_STRING = 500  # rdata makes several objects of each, however short


class RValue:
    """One object. ``encoding`` is that of the strings that are not marked with their own."""

    def __init__(self, node: Any, encoding: str | None) -> None:
        self._node = node.referenced_object or node
        self._encoding = encoding

    @property
    def type(self) -> str:
        """R's name for the way it is stored, such as INT, REAL, STR or VEC."""
        return str(self._node.info.type.name)

    @property
    def numbers(self) -> Any:
        """A vector's array, in which missing integers and logical values are masked."""
        return self._node.value

    def items(self) -> list["RValue"]:
        """A list's elements."""
        return [RValue(node, self._encoding) for node in self._node.value]

    def pairs(self) -> dict[str, "RValue"]:
        """The named elements of a pair list, which is how R stores workspaces and attributes."""
        found, link = {}, self._node
        while link.info.type.name == "LIST":
            symbol = link.tag.referenced_object or link.tag
            (name,) = self._decoded([symbol.value])
            found[str(name)] = RValue(link.value[0], self._encoding)
            link = link.value[1]
        return found

    def attribute(self, name: str) -> "RValue | None":
        """One attribute, if the object has it."""
        if self._node.attributes is None:
            return None
        return RValue(self._node.attributes, self._encoding).pairs().get(name)

    def listed(self, attribute: str) -> list[Any]:
        """The values of an attribute, or none."""
        found = self.attribute(attribute)
        return [] if found is None else found.values()

    def values(self) -> list[Any]:
        """A vector's strings or numbers. Anything else has none."""
        if self.type == "STR":
            return self._decoded(self._node.value)
        return list(self.numbers.tolist()) if self.type in ("INT", "REAL", "LGL") else []

    def _decoded(self, strings: list[Any]) -> list[str | None]:
        stored = [(string.value, string.info.gp) for string in strings]
        decoded: dict[tuple[bytes | None, int], str | None] = {}
        marked: list[tuple[bytes, int]] = []
        unmarked: list[tuple[bytes, int]] = []
        for raw, flags in dict.fromkeys(stored):
            if raw is None:
                decoded[raw, flags] = None
            elif flags & _LATIN or raw.isascii():
                decoded[raw, flags] = raw.decode("cp1252")
            else:
                (marked if flags & _UNICODE else unmarked).append((raw, flags))
        for group in (marked, unmarked):  # R does not check even the strings that it marks
            cells = [raw for raw, _ in group]
            decoded.update(zip(group, decode_cells(cells, self._encoding), strict=True))
        return [decoded[key] for key in stored]


def parse(file: Path, kind: str, encoding: str | None) -> RValue:
    """What an unpacked "RDS" or "RData" file holds."""
    from rdata import parser

    raw = file.read_bytes()
    strings = sum(map(raw.count, _STRING_STARTS))
    remedy = "In R, make its text columns factors, or export it as CSV."
    require_memory(strings * _BYTES_FOR_A_STRING / 8, "Reading its text", remedy)
    expanders = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _as_strings}
    for compact in (b"compact_intseq", b"compact_realseq"):
        expanders[compact] = partial(_as_sequence, expanders[compact])
    try:
        parsed = parser.parse_data(
            raw,
            extension=".rds" if kind == "RDS" else ".rda",
            altrep_constructor_dict=expanders,
        )
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise DataError(
            f"It holds a kind of R object that cannot be read ({error}). In R, save the data "
            "frame alone, with saveRDS(as.data.frame(x), file, version = 2)."
        ) from error
    declared = parsed.extra.encoding
    if declared in ("ANSI_X3.4-1968", "US-ASCII", "UTF-8"):  # these rule nothing out
        declared = None
    return RValue(parsed.object, encoding or declared)


def _as_sequence(expand: Any, state: Any) -> Any:
    """Expand 1:n, of which R stores only the length, the start and the step."""
    check_table(8 * state.value[0])
    return expand(state)


def _as_strings(state: Any) -> Any:
    """Expand as.character(numbers), which R stores unevaluated. rdata would spell out each NA."""
    from rdata import parser

    stored = state.value[0]
    check_table(len(stored.value) * _BYTES_FOR_A_STRING / 3)
    numbers = np.ma.filled(stored.value.astype(float), np.nan)
    stored.value = np.array([float(f"{number:.15g}") for number in numbers])  # R's digits
    info, strings = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for string, number in zip(strings, numbers, strict=True):
        if np.isnan(number):
            string.value = None
        elif stored.info.type.name == "INT":
            string.value = b"%d" % number
    return info, strings
