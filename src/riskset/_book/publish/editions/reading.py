"""From a built HTML page to the few kinds of element that both editions can set.

An element that is not known here is an error. Only these are left out: the page's controls, the
code that it folds away, the body of a dropdown marked ``web-only``, and the labels of references,
which the text cites by author and year.
"""

import posixpath
import re
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

from riskset._book.publish.editions import tables
from riskset._book.publish.editions.nodes import Node, element, parse_html
from riskset.data.errors import DataError

Content = list[Node | str]

HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_INLINE = {"strong", "em", "code", "sub", "sup", "br", "a", "math", "span"}
_SYNONYMS = {"b": "strong", "i": "em", "cite": "em", "kbd": "code", "tt": "code"}
_WRAPPERS = {"div", "section", "span", "abbr", "small"}
_CONTROLS = ("headerlink", "notebook-link", "toctree-wrapper", "sd-summary-state-marker")
_BOXES = ("exercise", "solution")
_ARTICLE = re.compile(r"(?s)<article\b[^>]*>(.*)</article>")
_SPACES = re.compile(r"[ \t\r\n]+")


class PageReader:
    """Reads one page. Every place in the book is known by an address, ``page#id``."""

    def __init__(self, html: Path, name: str) -> None:
        self._html, self._name = html, name
        self._unplaced = [f"{name}#"]  # these addresses lead to the next block
        self._styles: dict[str, dict[str, str]] = {}
        self.places: dict[str, Node] = {}
        self.downloads: dict[str, Path] = {}

    def read(self) -> Node:
        """The page's blocks."""
        article = _ARTICLE.search((self._html / f"{self._name}.html").read_text(encoding="utf-8"))
        if article is None:
            raise DataError("The editions need a theme that puts the text in an <article>")
        return Node("section", self._blocks(parse_html(article[1])))

    def _blocks(self, node: Node) -> Content:
        """A node's children, with loose text gathered into paragraphs."""
        blocks: Content = []
        loose: Content = []
        for child in [*self._within(node), element("end")]:
            if isinstance(child, str) or child.tag in _INLINE:
                loose.append(child)
                continue
            if words := _trimmed(loose):
                blocks.append(Node("p", words))
            blocks.append(child)
            loose = []
        return blocks[:-1]

    def _line(self, node: Node) -> Content:
        return _trimmed(self._within(node))

    def _within(self, node: Node) -> Content:
        content: Content = []
        for child in node.children:
            content += [_SPACES.sub(" ", child)] if isinstance(child, str) else self._read(child)
        return content

    def _read(self, node: Node) -> Content:
        if node.get("id"):
            self._unplaced.append(f"{self._name}#{node.get('id')}")
        if node.has(*_CONTROLS):
            return []
        if node.tag == "style":
            self._styles |= tables.styles_by_id(node.text)
            return []
        if node.tag == "details" and node.has("hide"):
            return self._folded_cell(node)
        if node.tag in _WRAPPERS and not _is_block(node):
            return self._wrapper(node)
        tag = _SYNONYMS.get(node.tag, node.tag)
        if tag in _INLINE:
            return self._inline(tag, node)
        addresses, self._unplaced = self._unplaced, []
        blocks = self._block(node)
        self.places |= dict.fromkeys(addresses, blocks[0])
        return [*blocks]

    def _folded_cell(self, node: Node) -> Content:
        outputs = [inner for inner in node.walk() if inner.has("cell_output")]
        return [block for output in outputs for block in self._read(output)]

    def _wrapper(self, node: Node) -> Content:
        if node.has("math"):
            return [element("math", _tex(node.text))]
        if node.has("section-number", "caption-number"):
            return [element("span", node.text.strip().removesuffix("."), kind="number"), " "]
        if tables.properties(node.get("style")):
            raise DataError(f"The editions cannot print a styled <{node.tag}>")
        if node.has("text_html"):
            return _with_titles(self._blocks(node))
        return self._within(node) if node.tag in _INLINE | {"abbr", "small"} else self._blocks(node)

    def _inline(self, tag: str, node: Node) -> Content:
        if tag == "a":
            return self._link(node)
        if tag == "code":
            words = _SPACES.sub(" ", node.text)
            return [words if node.has("download") else element("code", words)]
        if tag == "math":
            raise DataError("The editions take mathematics as TeX, and not as <math>")
        return [Node(tag, self._within(node))]

    def _link(self, node: Node) -> Content:
        words, href = self._within(node), node.get("href")
        url = urlsplit(href)
        if not href or node.has("image-reference"):
            return words
        if url.scheme:
            return [element("a", *words, kind="outside", href=href)]
        if node.has("download"):
            file = self._file(url.path)
            if file.suffix != ".csv":
                return [*words, " (", element("code", file.name), ", in the HTML edition)"]
            address = f"{file.parent.name}/{file.name}#"
            self.downloads[address] = file
            return [element("a", *words, kind="paged", href=address)]
        page = self._relative(url.path).removesuffix(".html") if url.path else self._name
        # A figure, an equation or a work cited is found without a page number.
        paged = any(inner.has("doc", "std-doc", "std-ref") for inner in node.walk())
        address = f"{page}#{unquote(url.fragment)}"
        return [element("a", *words, kind="paged" if paged else "", href=address)]

    def _block(self, node: Node) -> list[Node]:
        match node.tag:
            case "div" if node.has("math"):
                return [_equation(node)]
            case "div" if node.has("citation"):
                return [element("p", *self._line(node.elements[-1]), kind="reference")]
            case "div" if node.has("admonition"):
                return [self._box(node)]
            case "div" | "pre":
                return [_code(node)]
            case "details" if node.has("web-only"):
                title = self._summary(node.elements[0])
                return [element("p", element("em", *title, ": see the web pages."))]
            case "details":
                return [element("div", *self._blocks(node), kind="unfolded")]
            case "summary":
                return [element("p", *self._summary(node), kind="title")]
            case "p" if any(child.tag in ("p", "dl", "ul") for child in node.elements):
                return Node("", self._blocks(node)).elements  # as Sphinx writes some docstrings
            case "p":
                return [element("p", *self._line(node), kind=_kind_of_paragraph(node))]
            case "dt" if node.has("sig"):
                words = "".join(c if isinstance(c, str) else _signed(c) for c in node.children)
                return [element("dt", words.strip(), kind="signature")]
            case tag if tag in (*HEADINGS, "dt"):
                return [Node(tag, self._line(node))]
            case "dl" if node.has("py"):
                return [element("dl", *self._blocks(node), kind="documented")]
            case "ol":
                return [element("ol", *self._blocks(node), start=node.get("start") or "1")]
            case "ul" | "li" | "dl" | "dd" | "blockquote" | "figure" | "figcaption" | "hr":
                return [Node(node.tag, self._blocks(node))]
            case "img":
                return [self._image(node)]
            case "table":
                return self._table(node)
        raise DataError(f"The editions cannot print a <{node.tag}> element")

    def _summary(self, node: Node) -> Content:
        """A dropdown's title, whether or not it is held in a paragraph."""
        return [word for block in Node("", self._blocks(node)).elements for word in block.children]

    def _box(self, node: Node) -> Node:
        kind = next((kind for kind in _BOXES if node.has(kind)), "note")
        return element("div", *self._blocks(node), kind=kind)

    def _image(self, node: Node) -> Node:
        source = node.get("src")
        if urlsplit(source).scheme:
            raise DataError(f"The editions need each image as a file, and not {source[:60]!r}")
        alt = "" if node.get("alt") == source else node.get("alt")
        return element("img", src=str(self._file(source)), alt=alt)

    def _table(self, node: Node) -> list[Node]:
        captions = []
        rows: dict[str, list[Node]] = {"thead": [], "tbody": []}
        for part in node.elements:
            if part.tag == "caption":
                captions.append(element("p", *self._line(part), kind="caption"))
            elif part.tag in ("thead", "tbody", "tfoot", "tr"):
                found = [part] if part.tag == "tr" else part.elements
                rows.get(part.tag, rows["tbody"]).extend(map(self._row, found))
            elif part.tag != "colgroup":
                raise DataError(f"The editions cannot print a <{part.tag}> in a table")
        return [*captions, tables.arrange(rows["thead"], rows["tbody"])]

    def _row(self, row: Node) -> Node:
        return Node("tr", [self._cell(cell) for cell in row.elements])

    def _cell(self, node: Node) -> Node:
        content: Content = []
        for block in Node("", self._blocks(node)).elements:
            content += [element("br")] if content else []
            content += block.children if block.tag == "p" else [block]
        spans = {name: node.get(name) for name in ("rowspan", "colspan") if node.get(name)}
        cell = Node(node.tag, content, spans)
        if style := self._styles.get(node.get("id"), {}) | tables.properties(node.get("style")):
            cell.attributes["style"] = "; ".join(map(": ".join, style.items()))
        return cell

    def _relative(self, path: str) -> str:
        return posixpath.normpath(posixpath.join(posixpath.dirname(self._name), unquote(path)))

    def _file(self, path: str) -> Path:
        file = self._html / self._relative(path)
        if not file.is_file():
            raise DataError(f"There is no file {path!r}")
        return file


def _is_block(node: Node) -> bool:
    highlighted = "highlight-" in node.get("class")
    return node.tag == "div" and (highlighted or node.has("math", "citation", "admonition"))


def _trimmed(content: Content) -> Content:
    """Inline content with neighbouring text joined, and no space at the ends of its lines."""
    joined: Content = []
    for part in content:
        if isinstance(part, str) and joined and isinstance(joined[-1], str):
            joined[-1] = _SPACES.sub(" ", joined[-1] + part)
        else:
            joined.append(part)
    breaks = [True, *(isinstance(part, Node) and part.tag == "br" for part in joined), True]
    for at, part in enumerate(joined):
        if isinstance(part, str):
            words = part.lstrip(" ") if breaks[at] else part
            joined[at] = words.rstrip(" ") if breaks[at + 2] else words
    return [part for part in joined if part != ""]


def _with_titles(blocks: Content) -> Content:
    """In a cell's output, the paragraph above a table is its caption."""
    for above, below in pairwise(Node("", blocks).elements):
        if above.tag == "p" and below.tag == "table":
            above.attributes["class"] = "caption"
    return blocks


def _kind_of_paragraph(node: Node) -> str:
    if node.has("admonition-title", "rubric"):
        return "title"
    return "caption" if node.has("table-caption") else ""


def _signed(part: Node) -> str:
    return "" if part.has(*_CONTROLS) else part.text


def _tex(delimited: str) -> str:
    return delimited.strip()[2:-2]


def _equation(node: Node) -> Node:
    tex = "".join(child for child in node.children if isinstance(child, str))
    numbers = [word for label in node.elements for word in label.children if isinstance(word, str)]
    return element("div", _tex(tex), kind="equation", title="".join(numbers))


def _code(node: Node) -> Node:
    text = node.text.strip("\n").expandtabs()
    if node.has("output") or node.tag == "pre":
        return element("pre", text, kind="output")
    language = node.get("class").partition("highlight-")[2].split()[0]
    if language.startswith("ipython") or language == "default":
        language = "python"
    return element("pre", text, kind="code", **{"data-language": language})
