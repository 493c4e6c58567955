"""A formula in Typst's notation.

Symbols are written as escapes, with no spaces between them. Typst then reads none as its own
syntax, and spaces them by their classes, as TeX does.
"""

from riskset._book.publish.editions.maths.tree import (
    Accent,
    Atom,
    Bracketed,
    Formula,
    Fraction,
    Grid,
    Root,
    Row,
    Scripts,
    Space,
    Underbrace,
)

_ACCENTS = {"ˆ": "hat", "˜": "tilde", "¯": "macron", "‾": "overline", "˙": "dot", "¨": "dot.double"}


def quoted(text: str) -> str:
    """A Typst string."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def to_typst(formula: Formula) -> str:
    """What goes between Typst's dollar signs."""
    match formula:
        case Atom():
            return _atom(formula)
        case Space(width):
            return f"#h({width}em);"
        case Row(parts):
            return "".join(map(_within_row, parts)) or '""'
        case Scripts(base, below, above):
            given = {"b": below, "t": above}
            scripts = [f"{side}: {to_typst(part)}" for side, part in given.items() if part]
            return f"attach({to_typst(base)}, {', '.join(scripts)})"
        case Fraction(top, bottom, small):
            fraction = f"frac({to_typst(top)}, {to_typst(bottom)})"
            return f"inline({fraction})" if small else fraction
        case Root(body):
            return f"sqrt({to_typst(body)})"
        case Accent(base, mark):
            return f"{_ACCENTS[mark]}({to_typst(base)})"
        case Underbrace(body, note):
            return f"underbrace({to_typst(body)}, {to_typst(note)})"
        case Bracketed(left, body, right):
            return f"lr({_escaped(left)}{to_typst(body)}{_escaped(right)})"
        case Grid(rows, "aligned"):
            return " \\ ".join(map(_aligned, rows))
        case Grid(rows, align):
            cells = "; ".join(", ".join(map(to_typst, row)) for row in rows)
            return f"mat(delim: #none, align: #{align}, column-gap: #1em, {cells})"


def _within_row(part: Formula) -> str:
    """A part among others. Braces round an operator take away its spaces, as in 9{,}800."""
    match part:
        case Space(width) if width < 0:
            return f"#h({width / 3:.3f}em);"  # it undoes a gap of TeX's that Typst barely leaves
        case Row((Atom(role="operator"),)):
            return f'class("normal", {to_typst(part)})'
    return to_typst(part)


def _aligned(cells: tuple[Row, ...]) -> str:
    """The empty string makes a plus that opens a cell an operator, and not a sign."""
    written = [to_typst(cell) for cell in cells]
    pairs = ['&""'.join(written[start : start + 2]) for start in range(0, len(written), 2)]
    return "&#h(1em);".join(pairs)


def _atom(atom: Atom) -> str:
    symbol = _escaped(atom.text)
    if atom.height and symbol:
        symbol = f"lr(size: #{atom.height}em, {symbol})"
    match atom.role:
        case "number":
            return f'class("normal", {atom.text})'
        case "text":
            return f"upright({quoted(atom.text)})"
        case "function":
            return f"op({quoted(atom.text)})"
        case "function with limits":
            return f"op({quoted(atom.text)}, limits: #true)"
        case "opening" | "closing":
            return f'class("{atom.role}", {symbol})'
        case "upright" if symbol:
            return f'class("normal", {symbol})'
    return symbol


def _escaped(text: str) -> str:
    return "".join(f"\\u{{{ord(character):x}}}" for character in text)
