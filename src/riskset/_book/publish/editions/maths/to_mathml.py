"""A formula in MathML."""

from html import escape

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

_THIN = '<mspace width="0.167em"/>'


def to_mathml(formula: Formula) -> str:
    """One MathML element."""
    match formula:
        case Atom():
            return _atom(formula)
        case Space(width):
            return f'<mspace width="{width}em"/>'
        case Row((Atom(text, "operator"),)):
            return f'<mo lspace="0" rspace="0">{escape(text)}</mo>'
        case Row(parts):
            return f"<mrow>{_row(parts)}</mrow>"
        case Scripts(base, below, above):
            tag = "m" + ("sub" if below else "") + ("sup" if above else "")
            return _element(tag, base, *(Row((part,)) for part in (below, above) if part))
        case Fraction(top, bottom):
            return _element("mfrac", top, bottom)
        case Root(body):
            return _element("msqrt", body)
        case Accent(base, mark):
            stretchy = "true" if mark == "‾" else "false"
            accent = f'<mo stretchy="{stretchy}">{mark}</mo>'
            # Without a mathematical font, a reader sets a true accent on top of the letter.
            return f'<mover accent="false">{to_mathml(base)}{accent}</mover>'
        case Underbrace(body, note):
            braced = f"<munder>{to_mathml(body)}<mo>⏟</mo></munder>"
            return f"<munder>{braced}{to_mathml(note)}</munder>"
        case Bracketed(left, body, right):
            return f"<mrow><mo>{left}</mo>{to_mathml(body)}<mo>{right}</mo></mrow>"
        case Grid(rows, align):
            lines = ("".join(_element("mtd", cell) for cell in row) for row in rows)
            cells = "".join(f"<mtr>{line}</mtr>" for line in lines)
            columns = "right left right left" if align == "aligned" else align
            return f'<mtable columnalign="{columns}">{cells}</mtable>'


def _element(tag: str, *parts: Formula) -> str:
    return f"<{tag}>{''.join(map(to_mathml, parts))}</{tag}>"


def _row(parts: tuple[Formula, ...]) -> str:
    """MathML leaves to us the space round log, and the difference between a sign and a minus."""
    written = []
    before = "start"
    for part in parts:
        role = _role(part)
        named_after_term = role == "function" and before in ("term", "closing")
        if named_after_term or (before == "function" and role in ("term", "function")):
            written.append(_THIN)
        is_sign = part == Atom("−", "operator") and before in ("opening", "operator")
        written.append(to_mathml(Row((part,)) if is_sign else part))
        before = role
    return "".join(written)


def _role(part: Formula) -> str:
    match part:
        case Scripts(base):
            return _role(base)
        case Atom(role="function" | "function with limits"):
            return "function"
        case Atom(role="opening" | "closing" | "operator" | "large"):
            return part.role
        case Space():
            return "space"
    return "term"


def _atom(atom: Atom) -> str:
    text = escape(atom.text)
    if atom.height:
        return f'<mo minsize="{atom.height}em" maxsize="{atom.height}em">{text}</mo>'
    match atom.role:
        case "letter":
            return f"<mi>{text}</mi>"
        case "number":
            return f"<mn>{text}</mn>"
        case "text":
            return "<mtext>" + text.replace(" ", "\N{NO-BREAK SPACE}") + "</mtext>"
        case "operator" | "large":
            return f"<mo>{text}</mo>"
        case "opening" | "closing":
            return f'<mo stretchy="false" lspace="0" rspace="0">{text}</mo>'
    return f'<mi mathvariant="normal">{text}</mi>'
