"""Packing the book as an EPUB 3 file."""

import io
import uuid
import zipfile
from datetime import UTC, datetime
from html import escape
from importlib.resources import files
from itertools import groupby
from pathlib import PurePosixPath

from riskset._book.publish.editions.manuscript import Manuscript, Page, naming
from riskset._book.publish.editions.xhtml import MEDIA_TYPES, Writer, code_colours, document

_XML = '<?xml version="1.0" encoding="utf-8"?>\n'
_CONTAINER = (
    f'{_XML}<container version="1.0" xmlns="urn:oasis:names:tc:opendocument:xmlns:container">'
    '<rootfiles><rootfile full-path="book/package.opf" media-type="application/oebps-package+xml"/>'
    "</rootfiles></container>"
)
_CONTENTS = "contents.xhtml"


def as_epub(book: Manuscript) -> bytes:
    """The EPUB file."""
    pages = {f"page-{number}.xhtml": page for number, page in enumerate(book.pages, 1)}
    writer = Writer(pages)
    texts = {"title.xhtml": _title_page(book), _CONTENTS: _contents(book.pages, writer)}
    for file, page in pages.items():
        with naming(page.name):
            texts[file] = document(page.heading.text, writer.within(page.body))
    style = files(__package__).joinpath("book.css").read_text(encoding="utf-8") + code_colours()
    others = {"book.css": style.encode(), **writer.images}

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/epub+zip", zipfile.ZIP_STORED)
        archive.writestr("META-INF/container.xml", _CONTAINER)
        archive.writestr("book/package.opf", _package(book, texts, list(others)))
        for file, content in (texts | others).items():
            archive.writestr(f"book/{file}", content)
    return packed.getvalue()


def _title_page(book: Manuscript) -> str:
    notes = "".join(f'<p class="colophon">{escape(note)}</p>' for note in book.notes)
    return document(
        book.title,
        f'<h1>{escape(book.title)}</h1><p class="subtitle">{escape(book.subtitle)}</p>'
        f"<p>{escape(book.author)}</p>{notes}",
    )


def _contents(pages: list[Page], writer: Writer) -> str:
    entries = []
    for part, members in groupby(pages, lambda page: page.part):
        chapters = "".join(_entry(page, writer) for page in members)
        in_part = f"<li><span>{escape(part)}</span><ol>{chapters}</ol></li>"
        entries.append(in_part if part else chapters)
    listed = f'<nav epub:type="toc"><h1>Contents</h1><ol>{"".join(entries)}</ol></nav>'
    return document("Contents", listed)


def _entry(page: Page, writer: Writer) -> str:
    sections = "".join(f"<li>{writer.link_to(heading)}</li>" for heading in page.sections)
    return f"<li>{writer.link_to(page.heading)}{f'<ol>{sections}</ol>' if sections else ''}</li>"


def _package(book: Manuscript, texts: dict[str, str], others: list[str]) -> str:
    """The list of the files, and the order in which they are read."""
    items = []
    for file in [*texts, *others]:
        features = ["nav"] if file == _CONTENTS else []
        features += ["mathml"] if "<math " in texts.get(file, "") else []
        declared = f' properties="{" ".join(features)}"' if features else ""
        kind = MEDIA_TYPES[PurePosixPath(file).suffix]
        items.append(f'<item id="{file}" href="{file}" media-type="{kind}"{declared}/>')
    spine = "".join(f'<itemref idref="{file}"/>' for file in texts)
    title = f"{book.title}: {book.subtitle}"
    creator = f"<dc:creator>{escape(book.author)}</dc:creator>" if book.author else ""
    return (
        f'{_XML}<package xmlns="http://www.idpf.org/2007/opf" version="3.0" unique-identifier="id">'
        '<metadata xmlns:dc="http://purl.org/dc/elements/1.1/">'
        f'<dc:identifier id="id">{uuid.uuid5(uuid.NAMESPACE_OID, title).urn}</dc:identifier>'
        f"<dc:title>{escape(title)}</dc:title>{creator}<dc:language>en-GB</dc:language>"
        f'<meta property="dcterms:modified">{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}</meta>'
        f"</metadata><manifest>{''.join(items)}</manifest><spine>{spine}</spine></package>"
    )
