"""The book's formulas, converted from TeX by pandoc and drawn by Typst."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from riskset._book.publish.editions.manuscript import Page, naming
from riskset._book.publish.editions.nodes import Node
from riskset._book.publish.editions.programs import compile_typst, run_pandoc
from riskset.data.errors import DataError

_POINTS_IN_EM = 11
_PAGE = (
    "#set page(width: auto, height: auto, margin: 4pt, fill: white)\n"
    f"#set text(size: {_POINTS_IN_EM}pt)\n"
    "#set math.accent(dotless: false)\n"
    "#set math.mat(column-gap: 1em)\n"
)
_MAGNIFIED = r"#scale\(x: (\d+)%, y: \d+%\)"
# Where pandoc's Typst would not look as the TeX does.
_TYPST_MENDS = {
    r"times\.circle": "times.o",  # \otimes, which Typst has renamed
    r"#h\(0em\)": "thick",  # \; and \!, which pandoc rounds down to whole ems
    r"#h\(-1em\)": "#h(-0.05em)",
    # \big and its kin, which would be magnified text and overlap their neighbours.
    _MAGNIFIED + r"\[\\?([(\[{])\]": r'class("opening", lr(size: #(\1% * 1em), \\\2))',
    _MAGNIFIED + r"\[\\?([)\]}])\]": r'class("closing", lr(size: #(\1% * 1em), \\\2))',
    _MAGNIFIED + r"\[(.+?)\]": r"lr(size: #(\1% * 1em), \2)",
    # Typst prints a space that stands beside words or a bar, so a comment takes its place.
    r'(?<!\$)(?<! /) (?=upright\("|\\\|)|(?:(?<="\))|(?<=\\\|)) (?!\$)': "/**/",
    r'" \\\(': r'"\\(',
}
# The same for its MathML, as TeX. A reader puts no space round log, and may misplace a true accent.
_NAMED = r"\\(?:log|exp|max|min|tanh)\b"
_MATHML_MENDS = {
    rf"(?<=[\w}})])\s*({_NAMED})": r"\\,\1",
    rf"({_NAMED})(?!\s*(?:[(\[^_]|\\[{{!,]|\\[bB]ig|\\left))": r"\1\\,",
    r"\\hat\b": r"\\overset{\\text{ˆ}}",
    r"\\tilde\b": r"\\overset{\\text{˜}}",
}


@dataclass(frozen=True)
class Formula:
    """A formula in Typst's notation, with its dollar signs, and as an SVG image."""

    typst: str
    svg: bytes

    @property
    def ems(self) -> float:
        """The image's width."""
        return float(re.findall(rb'<svg[^>]* width="([\d.]+)pt"', self.svg)[0]) / _POINTS_IN_EM


def as_script(formula: Node) -> str:
    """A formula as pandoc reads one in HTML. Alike formulas have the same script."""
    mode = "; mode=display" if formula.has("equation") else ""
    tex = formula.text.strip().replace("{,}", r"\text{,}")  # or 9{,}800 would gain a space
    return f'<script type="math/tex{mode}">{tex}</script>'


def for_mathml(formula: Node) -> str:
    """Its script, changed so that pandoc's MathML looks as the TeX does."""
    return _mended(as_script(formula), _MATHML_MENDS)


def convert_formulas(pages: Sequence[Page]) -> dict[str, Formula]:
    """Every formula of these pages, by its `as_script`."""
    found = {
        as_script(node): (page, node)
        for page in pages
        for node in page.body.walk()
        if node.tag == "math" or node.has("equation")
    }
    return dict(zip(found, _convert([*found.values()]), strict=True)) if found else {}


def _convert(formulas: list[tuple[Page, Node]]) -> list[Formula]:
    """All in one run of each program. If that fails, halving finds the formula at fault."""
    try:
        html = "".join(f"<p>{as_script(node)}</p>" for _, node in formulas)
        typst = run_pandoc(html, "typst", "--eol=lf").decode().strip()
        written = _mended(typst, _TYPST_MENDS).split("\n\n")
        drawn = compile_typst(_PAGE + "\n#pagebreak()\n".join(written), {}, format="svg")
    except DataError as error:
        if half := len(formulas) // 2:
            return _convert(formulas[:half]) + _convert(formulas[half:])
        ((page, node),) = formulas
        with naming(page.name):
            raise DataError(f"The formula {node.text.strip()} cannot be set. {error}") from None
    images = drawn if isinstance(drawn, list) else [drawn]
    return [Formula(*both) for both in zip(written, images, strict=True)]


def _mended(text: str, mends: Mapping[str, str]) -> str:
    for pattern, replacement in mends.items():
        text = re.sub(pattern, replacement, text)
    return text
