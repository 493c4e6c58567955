import re

import pytest
from support import TOP

import riskset as rs
from riskset._book.publish.editions import maths
from riskset._book.publish.editions.manuscript import Page
from riskset._book.publish.editions.nodes import element
from riskset._book.publish.editions.programs import compile_typst

BY_HAND = {
    r"\frac{a}{b + c}": "a / (b + c)",
    r"\sum_{j \in R} x_j^\top": "sum_(j in R) x_j^top",
    r"\varphi + \phi + \varepsilon": "phi + phi.alt + epsilon",
    r"\hat\beta - \sqrt{n}": "hat(beta) - sqrt(n)",
    r"\left(\frac{a}{b}\right)": "(a / b)",
    r"C \otimes K": "C times.o K",
    r"a \; b \! c": "a thick b #h(-0.05em) c",
    r"\Big\{x\Big\}": "lr(size: #1.8em, {x})",
    r"\operatorname{Var}(x) \text{N}(y)": '"Var"(x)upright("N")(y)',
    r"\text{if } |x| 9{,}800": 'upright("if ")\\|x\\|9 class("normal", \\,)800',
    r"\big\langle x": "lr(size: #1.2em, chevron.l) x",
}


def page(name, *formulas):
    return Page(
        name, "", element("section", *(element("div", f, kind="equation") for f in formulas))
    )


def test_formulas_are_drawn_as_those_written_in_typst():
    ours = maths.convert_formulas([page("a", *BY_HAND)]).values()
    source = maths._PAGE + "#pagebreak()".join(f"$ {typst} $" for typst in BY_HAND.values())
    theirs = compile_typst(source, {}, format="svg")
    assert [tex for tex, a, b in zip(BY_HAND, ours, theirs, strict=True) if a.svg != b] == []


def test_every_formula_in_the_chapters_is_converted_in_one_call(monkeypatch):
    pages = "\n".join(page.read_text(encoding="utf-8") for page in (TOP / "book").glob("*.md"))
    prose = re.sub(r"(?ms)^```(\{code-cell\}|console|python).*?^```$", "", pages)
    found = re.findall(r"(\$\$?)([^$]+)\1", re.sub(r"(?<!`)`[^`\n]+`(?!`)", "", prose))
    calls, run = [], maths.run_pandoc
    monkeypatch.setattr(maths, "run_pandoc", lambda *given: calls.append(given) or run(*given))
    converted = maths.convert_formulas([page("all", *(tex for _, tex in found))])
    assert len(converted) > 500
    assert len(calls) == 1


@pytest.mark.parametrize(
    "tex", [r"a \nonesuch b", r"\begin{cases} a \end{matrix}", r"\frac{a}{b", r"a \oplus b"]
)
def test_a_formula_that_either_program_refuses_is_named_with_its_page(tex, monkeypatch):
    monkeypatch.setitem(maths._TYPST_MENDS, r"xor|plus\.\w+", "nonesuch")
    with pytest.raises(rs.DataError, match=f"page 'b': The formula {re.escape(tex)} cannot"):
        maths.convert_formulas([page("a", "x"), page("b", tex, "y")])
