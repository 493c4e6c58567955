"""The parts of a formula."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Role: TypeAlias = Literal[
    "letter",
    "upright",
    "number",
    "text",
    "operator",
    "opening",
    "closing",
    "large",
    "function",
    "function with limits",
]


@dataclass(frozen=True)
class Atom:
    """A symbol or a word. A bracket may have a height, in ems."""

    text: str
    role: Role
    height: float | None = None


@dataclass(frozen=True)
class Space:
    """A gap, in ems."""

    width: float


@dataclass(frozen=True)
class Row:
    """Parts side by side."""

    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class Scripts:
    """A base with a subscript, a superscript or both."""

    base: "Formula"
    below: "Formula | None"
    above: "Formula | None"


@dataclass(frozen=True)
class Fraction:
    """A fraction, which is `small` if it keeps the size that it has within a sentence."""

    top: "Formula"
    bottom: "Formula"
    small: bool


@dataclass(frozen=True)
class Root:
    """A square root."""

    body: "Formula"


@dataclass(frozen=True)
class Accent:
    """A mark, such as a hat, over a base."""

    base: "Formula"
    mark: str


@dataclass(frozen=True)
class Underbrace:
    """A brace under a body, and a note under the brace."""

    body: "Formula"
    note: "Formula"


@dataclass(frozen=True)
class Bracketed:
    """A body between brackets that grow with it. Either may be empty."""

    left: str
    body: "Formula"
    right: str


@dataclass(frozen=True)
class Grid:
    """Rows of cells. Aligned columns are set to the right and to the left by turns."""

    rows: tuple[tuple[Row, ...], ...]
    align: Literal["aligned", "center", "left"]


Formula: TypeAlias = (
    Atom | Space | Row | Scripts | Fraction | Root | Accent | Underbrace | Bracketed | Grid
)
