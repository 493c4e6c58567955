import re
from xml.etree import ElementTree

import pytest
from support import TOP

import riskset as rs
from riskset._book.publish.editions.compiling import draw_formulas
from riskset._book.publish.editions.maths import symbols
from riskset._book.publish.editions.maths.tex import parse
from riskset._book.publish.editions.maths.to_mathml import to_mathml
from riskset._book.publish.editions.maths.to_typst import to_typst


def shape(tex):
    """The MathML in short: each element with its parts in brackets, less the rows of one part."""

    def short(node):
        tag, parts = node.tag.removeprefix("m"), [short(part) for part in node]
        if tag == "row" and len(parts) == 1:
            return parts[0]
        return f"{tag}[{' '.join(parts)}]" if parts else node.text or "_"

    return short(ElementTree.fromstring(to_mathml(parse(tex))))


@pytest.mark.parametrize(
    ("tex", "expected"),
    [
        (r"x_i^2", "subsup[x i 2]"),
        (r"x^2_i", "subsup[x i 2]"),
        (r"x^23", "row[sup[x 2] 3]"),
        (r"1.96^2", "sup[1.96 2]"),
        (r"\frac12 y", "row[frac[1 2] y]"),
        (r"\hat p_\text{men}", "sub[over[p ˆ] men]"),
        (r"\sqrt V / n", "row[sqrt[V] / n]"),
        (r"a \log x < \log(y)", "row[a _ log _ x < log ( y )]"),
        (r"\left\{ a \right.", "row[{ a _]"),
        (r"\underbrace{a}_{b}", "under[under[a ⏟] b]"),
        (r"\mathbf{x}", "𝐱"),
        (r"a &= b \\ &+ c \\", "table[tr[td[a] td[row[= b]]] tr[td[_] td[row[+ c]]]]"),
        (r"\begin{pmatrix} 1 & 2 \end{pmatrix}", "row[( table[tr[td[1] td[2]]] )]"),
    ],
)
def test_a_formula_has_the_shape_that_tex_gives_it(tex, expected):
    assert shape(tex) == expected


@pytest.mark.parametrize(
    ("tex", "by_hand"),
    [
        (r"\frac{a}{b + c}", "a / (b + c)"),
        (r"\sum_{j \in R} x_j^\top", "sum_(j in R) x_j^top"),
        (r"\varphi + \phi + \varepsilon", "phi + phi.alt + epsilon"),
        (r"\hat\beta - \sqrt{n}", "hat(beta) - sqrt(n)"),
        (r"a \log x \le \max_k y", "a log x <= max_k y"),
        (r"\left(\frac{a}{b}\right)", "(a / b)"),
    ],
)
def test_a_formula_is_drawn_as_one_written_in_typst(tex, by_hand):
    ours, theirs = draw_formulas([to_typst(parse(tex)), by_hand])
    assert ours == theirs


def test_every_known_symbol_can_be_drawn():
    tables = (symbols.LETTERS, symbols.UPRIGHT, symbols.OPERATORS, symbols.OPENING, symbols.LARGE)
    known = [name for table in (*tables, symbols.CLOSING, symbols.BARS) for name in table]
    known += [f"{accent} x" for accent in symbols.ACCENTS]
    known += [rf"\begin{{{name}}} a & b \\ c & d \end{{{name}}}" for name in symbols.ENVIRONMENTS]
    assert all(b"<use" in svg for svg in draw_formulas([to_typst(parse(tex)) for tex in known]))


def test_every_formula_in_the_chapters_is_understood():
    pages = "\n".join(page.read_text(encoding="utf-8") for page in (TOP / "book").glob("*.md"))
    prose = re.sub(r"(?ms)^```(\{code-cell\}|console|python).*?^```$", "", pages)
    formulas = re.findall(r"(\$\$?)([^$]+)\1", re.sub(r"(?<!`)`[^`\n]+`(?!`)", "", prose))
    assert len(formulas) > 500
    for _, tex in formulas:
        parse(tex)


@pytest.mark.parametrize(
    ("tex", "fault"),
    [
        (r"a \oint b", r"do not know the TeX command \\oint, in the formula: a \\oint b"),
        (r"\begin{array}{c} a \end{array}", "environment array"),
        (r"\begin{cases} a \end{matrix}", "does not end"),
        (r"\frac{a}{b", "The end is out of place"),
        (r"a}", "} is out of place"),
        (r"x_i_j", "_ twice"),
        (r"\sqrt[3]{x}", "only square roots"),
        (r"\text{a $b$}", "Plain words"),
        (r"\left x \right)", "x is not a bracket"),
        (r"a \\[2pt] b", "extra space"),
    ],
)
def test_tex_that_is_not_understood_is_refused(tex, fault):
    with pytest.raises(rs.DataError, match=fault):
        parse(tex)
