"""The editions of single pages, whose HTML is written here."""

import re

import numpy as np
import pandas as pd
import pytest
from _book.publish.opened import Epub, pdf_pages
from pypdf import PdfReader

import riskset as rs
from riskset._book.publish.editions.writing import write_editions


def editions(top, body, formats=("pdf", "epub")):
    (top / "_config.yml").write_text("title: Toy\n")
    (top / "_toc.yml").write_text("format: jb-book\nroot: index\n")
    (top / "html").mkdir(exist_ok=True)
    page = f"<nav>Menu</nav><article><h1>One</h1>{body}</article>"
    (top / "html" / "index.html").write_text(page, encoding="utf-8")
    return write_editions(top, top / "html", formats)


def test_text_is_never_taken_for_markup(tmp_path):
    text = '#x $y$ *z* _a_ @b [c] // "d" \\n = <e> & f'
    escaped = text.replace("&", "&amp;").replace("<", "&lt;")
    pdf, epub = editions(tmp_path, f"<p>{escaped}</p><p><code>{escaped}</code>.g(h)</p>")
    for page in (pdf_pages(pdf)[2], Epub(epub).pages()[2]):
        assert page.replace(" .g", ".g").startswith(f"One {text} {text}.g(h)")


def test_paragraphs_that_sphinx_nests_are_set_one_after_another(tmp_path):
    (epub,) = editions(tmp_path, "<p><em>Table</em> – <p>One.</p><p>Two.</p></p>", ["epub"])
    paragraphs = ["".join(paragraph.itertext()) for paragraph in Epub(epub).find("p")]
    assert paragraphs[-3:] == ["Table –", "One.", "Two."]


def test_a_wide_table_is_split_between_its_headings_and_stays_on_the_page(tmp_path):
    columns = pd.MultiIndex.from_product([list("ABCDEFGH"), ["low", "mid", "top"]])
    index = pd.MultiIndex.from_product([["men"], ["young", "old"]])
    table = pd.DataFrame(100_000 + np.arange(48).reshape(2, 24), index, columns)
    pdf, epub = editions(tmp_path, table.to_html())

    pieces = Epub(epub).find("table")
    assert len(pieces) == 4
    for piece, pair in zip(pieces, ["AB", "CD", "EF", "GH"], strict=True):
        rows = [[cell.text for cell in row if cell.text] for row in piece.iterfind(".//{*}tr")]
        young, old = table[list(pair)].astype(str).to_numpy().tolist()
        assert rows[0] == list(pair)
        assert rows[2:] == [["men", "young", *young], ["old", *old]]

    assert sorted(map(int, re.findall(r"1\d{5}", pdf_pages(pdf)[2]))) == sorted(table.values.flat)
    starts = []
    page = PdfReader(pdf).pages[2]
    page.extract_text(visitor_text=lambda _, at, text_at, *rest: starts.append(at[4] + text_at[4]))
    assert 400 < max(starts) < page.mediabox.width - 70


def test_a_styled_table_keeps_its_emphasis_and_caption(tmp_path):
    styled = pd.DataFrame({"p": [3, 7]}).style.set_caption("Tests")
    styled = styled.highlight_max(props="font-weight: bold; color: red; background-color: #00f")
    pdf, epub = editions(tmp_path, styled.to_html())
    styles = [cell.get("style") for cell in Epub(epub).find("td")]
    assert styles == [None, "font-weight: bold; color: #ff0000; background-color: #0000ff"]
    assert "Tests" in pdf_pages(pdf)[2]
    drawing = PdfReader(pdf).pages[2].get_contents().get_data()
    assert b"1 0 0 scn" in drawing
    assert b"0 0 1 scn" in drawing


def test_a_table_to_download_is_printed_and_an_outside_address_is_spelled_out(tmp_path):
    (tmp_path / "html" / "files").mkdir(parents=True)
    (tmp_path / "html" / "files" / "words.csv").write_text("column,meaning\nage,In years\n")
    links = '<a class="download" href="files/words.csv">Words</a> <a href="https://a.example">R</a>'
    pdf, epub = editions(tmp_path, links)
    assert "Words (p. 4)" in pdf_pages(pdf)[2]
    assert "https://a.example" in pdf_pages(pdf)[2]
    assert "age In years" in pdf_pages(pdf)[3]
    assert (3, 5) in Epub(epub).links()


@pytest.mark.parametrize("edition", ["pdf", "epub"])
@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("<video></video>", "cannot print a <video>"),
        ("<script>draw()</script>", "cannot print a <script>"),
        (r'<span class="math">\(\nonesuch\)</span>', r"formula \\nonesuch cannot"),
        (r'<div class="math">\[\nonesuch\]</div>', r"formula \\nonesuch cannot"),
        ('<a href="other.html#x">There</a>', "other#x leads out of the book"),
        ('<img src="https://a.example/b.png">', "each image as a file"),
        ('<img src="gone.png">', "no file 'gone.png'"),
        ("<style>#a { width: 3em }</style>", "cannot print the style 'width: 3em'"),
        ("<style>td:hover { color: red }</style>", "single cells only"),
    ],
)
def test_what_cannot_be_printed_is_refused_with_its_page(tmp_path, edition, body, fault):
    with pytest.raises(rs.DataError, match=f"On the page 'index': .*{fault}"):
        editions(tmp_path, body, [edition])
    assert not list(tmp_path.glob("riskset.*"))


def test_a_character_that_no_font_has_is_refused(tmp_path):
    with pytest.raises(rs.DataError, match="漢"):
        editions(tmp_path, "<p>漢</p>", ["pdf"])
