"""A tree of HTML elements, which holds both a built page and its simpler form in an edition."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser

VOID = {"br", "col", "hr", "img", "input", "link", "meta", "wbr"}


@dataclass
class Node:
    """An element. Its children are elements and text."""

    tag: str
    children: list["Node | str"] = field(default_factory=list)
    attributes: dict[str, str] = field(default_factory=dict)

    def get(self, name: str) -> str:
        """An attribute, or an empty string."""
        return self.attributes.get(name, "")

    def has(self, *classes: str) -> bool:
        """Whether it has any of these classes."""
        return not set(classes).isdisjoint(self.get("class").split())

    @property
    def elements(self) -> list["Node"]:
        """The children that are not text."""
        return [child for child in self.children if isinstance(child, Node)]

    @property
    def text(self) -> str:
        """All the text within it."""
        return "".join(child if isinstance(child, str) else child.text for child in self.children)

    def walk(self) -> Iterator["Node"]:
        """Itself and every element within it, in reading order."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.elements)


def element(tag: str, *children: Node | str, kind: str = "", **attributes: str) -> Node:
    """A new element, whose class is its `kind`."""
    return Node(tag, list(children), {"class": kind, **attributes} if kind else attributes)


def parse_html(text: str) -> Node:
    """The elements of some HTML, within one more."""
    parser = _Parser()
    parser.feed(text)
    parser.close()
    return parser.unclosed[0]


class _Parser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.unclosed = [Node("div")]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        node = Node(tag, [], {name: value or "" for name, value in attrs})
        self.unclosed[-1].children.append(node)
        if tag not in VOID:
            self.unclosed.append(node)

    def handle_endtag(self, tag: str) -> None:
        for depth in range(len(self.unclosed) - 1, 0, -1):
            if self.unclosed[depth].tag == tag:
                del self.unclosed[depth:]
                return

    def handle_data(self, data: str) -> None:
        self.unclosed[-1].children.append(data)
