"""One tiny book, through the command, Jupyter Book and both editions."""

import re

from _book.publish.opened import Epub, pdf_links, pdf_pages
from _book.publish.toy import ran, write_chapter, write_frame
from typer.testing import CliRunner

from riskset.cli import app

PROSE = r"""
It is {glue:text}`n`, by {eq}`eq-one` and {numref}`fig-line` {cite:p}`cox`, where $\beta_j < 1$.

$$
\begin{aligned} a &= \frac{1}{2} \\ b &= \sum_i x_i \end{aligned}
$$ (eq-one)

```{code-cell} ipython3
---
tags: [hide-input]
mystnb:
  image: {alt: A rising line}
  figure: {name: fig-line, caption: It rises.}
---
import matplotlib.pyplot as folded
folded.figure(figsize=(2, 1)).subplots().plot([0, 1])
folded.show()
```

:::{dropdown} An aside
Tucked away.
:::

:::{dropdown} A long list
:class-container: web-only

Endless.
:::

```{exercise} Add
:label: ex-add

What is six times seven?
```

```{solution-start} ex-add
:class: dropdown
```

```{code-cell} ipython3
print("The answer is", 6 * 7)
```

```{solution-end}
```
"""
GLUE = "from myst_nb import glue\nglue('n', 120 + 3, display=False)"
STYLED = (
    "import pandas as pd\n"
    "pd.DataFrame({'rate': [1, 9]}, ['low', 'high']).style.highlight_max(color='yellow')"
)
BACK = """# Back

Hazard
: See [the chapter](a.md) and {numref}`fig-line`.

```{py:function} risk(time)
The risk by a time.
```

```{bibliography}
:style: plain
```
"""
WORK = "@article{cox, author={D. Cox}, title={Life-tables}, journal={JRSS B}, year={1972}}"


def test_the_command_sets_both_editions_from_one_run(tmp_path, monkeypatch):
    write_frame(tmp_path, "a")
    with (tmp_path / "_toc.yml").open("a") as contents:
        contents.write("  - caption: Reference\n    chapters:\n      - file: book/back\n")
    write_chapter(tmp_path, "a", GLUE, STYLED, prose=PROSE)
    (tmp_path / "book" / "back.md").write_text(BACK)
    (tmp_path / "book" / "references.bib").write_text(WORK)
    monkeypatch.setattr("riskset._book.publish.book.write_sources", lambda folder: None)

    done = CliRunner().invoke(app, ["book", str(tmp_path), "--format", "pdf", "--format", "epub"])
    assert done.exit_code == 0, done.output
    assert ran(tmp_path) == ["a"]
    pdf, epub = tmp_path / "_build" / "riskset.pdf", tmp_path / "_build" / "riskset.epub"
    assert f"The book is at {pdf}\nThe book is at {epub}\n" in done.stdout

    _, contents, _, chapter, back, solutions = pdf_pages(pdf)
    assert re.search(r"Solutions to the exercises[ .]*6", contents)
    assert "It is 123, by (1.1) and Fig. 1.1 [Cox, 1972]" in chapter
    assert "Solution (p. 6)" in chapter
    assert "Solution to Exercise 1.1 (Add) (p. 4)" in solutions
    assert "See the chapter (p. 4)" in back
    assert {(4, 5), (4, 6), (5, 4), (6, 4)} <= pdf_links(pdf)

    book = Epub(epub)
    assert not book.broken_links()
    assert book.pages()[5::2] == ["Reference", "At the back"]  # each part has a page
    assert {(5, 7), (5, 9), (7, 5), (9, 5)} <= book.links()
    assert len(book.find("math")) == 1
    assert ["".join(term.itertext()) for term in book.find("dt")] == ["Hazard", "risk(time)"]
    assert [cell.text for cell in book.find("td") if "#ffff00" in cell.get("style", "")] == ["9"]
    assert "A rising line" in [image.get("alt") for image in book.find("img")]

    for pages in (pdf_pages(pdf)[3:], book.pages()[4::2]):
        chapter, back, solutions = pages
        assert "An aside Tucked away. A long list: see the web pages." in chapter
        assert "Endless" not in chapter
        assert "Fig. 1.1 It rises." in chapter
        assert "folded" not in chapter
        assert "The answer is" not in chapter
        assert "The answer is 42" in solutions
        assert "D. Cox. Life-tables." in back


def test_an_unknown_format_is_refused_before_anything_is_written(tmp_path):
    done = CliRunner().invoke(app, ["book", str(tmp_path), "--format", "docx"])
    assert done.exit_code != 0
    assert "'epub'" in done.output
    assert not list(tmp_path.iterdir())


def test_a_missing_typesetter_is_named_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr("riskset._book.publish.book.find_spec", lambda module: module != "typst")
    done = CliRunner().invoke(app, ["book", str(tmp_path), "--format", "pdf"])
    assert 'pip install ".[book]"' in done.output
    assert not list(tmp_path.iterdir())
